version: 1
app_role: fleet_app
tenant: {table: orgs, key: id}

permissions:
  site: [read, create, manage]
  miner: [read, create, update, delete, reboot, set_pool]

resources:
  region: {table: regions, key: id, tenant: org_id}
  site:
    table: sites
    key: id
    tenant: org_id
    parent: {region: region_id}
    narrows: true
    rls: {select: "site:read", insert: "site:create", update: "site:manage", delete: "site:manage"}
  miner:
    table: miners
    key: id
    tenant: org_id
    parent: {site: site_id}
    rls: {select: "miner:read", insert: "miner:create", update: "miner:update", delete: "miner:delete"}
    conditions:
      owner: {column: owner_id}
      customer: {via: customer_id, table: customers, key: id, tenant: org_id, column: user_id}
      alarmed: {where: has_alarm}
    attributes: {tag: tag, class: security_class}
    fields:
      pool_url: {insert: "miner:set_pool", update: "miner:set_pool"}
      password: {read: "miner:set_pool"}
  note:
    table: miner_notes
    follows: {miner: miner_id}
    rls: {select: "miner:read", insert: "miner:update"}
  report: {}

roles:
  viewer: {permissions: ["site:read", "miner:read"], level: 10}
  operator: {includes: [viewer], permissions: ["miner:*"], level: 50}
  admin: {permissions: all, except: ["miner:set_pool"], level: 80}
  keeper: {permissions: [{permission: "miner:*", when: [owner]}]}
  customer: {permissions: [{permission: "miner:read", when: [customer]}]}
  lockdown: {permissions: []}
  owner: {permissions: all, overrides: true, keep_one: true, level: 100}

services: [scheduler]
