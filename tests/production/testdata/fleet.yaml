version: 1
app_role: fleet_app
tenant: {table: orgs, key: id}

permissions:
  fleet: [read, write, see_password]

resources:
  site:
    table: sites
    key: id
    tenant: org_id
    rls: &rules {select: "fleet:read", insert: "fleet:write", update: "fleet:write", delete: "fleet:write"}
  miner:
    table: miners
    key: id
    tenant: org_id
    parent: {site: site_id}
    rls: *rules
    conditions:
      owner: {column: owner_id}
      customer: {via: customer_id, table: customers, key: id, tenant: org_id, column: user_id}
      hot: {where: "heat >= 190 AND tag IN ('rack190', 'rack191')"}
    attributes: {tag: tag, heat: heat}
    fields:
      password: {read: "fleet:see_password", insert: "fleet:see_password", update: "fleet:see_password"}
  note: {table: notes, follows: {miner: miner_id}, rls: *rules}
  reading: {table: readings, key: id, tenant: org_id, parent: {site: site_id}, rls: *rules}

roles:
  owner: {permissions: all, keep_one: true}
  operator: {permissions: ["fleet:read", "fleet:write"]}
  medic: {permissions: [{permission: "fleet:read", when: [hot]}]}
  member:
    permissions:
      - {permission: "fleet:read", when: [owner]}
      - {permission: "fleet:read", when: [customer]}
