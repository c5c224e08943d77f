# Who may do what in Fleet, an app for companies that run mining machines.
# The tree is: org > region > site > miner.
version: 1

# The database role that the application connects as.
app_role: fleet_app

# Each row of orgs is a tenant.
tenant:
  table: orgs
  key: id
  rls: {select: "org:read", update: "org:manage"}

permissions:
  org:
    - read
    - {action: manage, implies: [read]}
  region:
    - read
    - create
    # Whoever holds region:manage holds the two above as well.
    - {action: manage, implies: [read, create]}
  # A site has all the actions of a region, and one more.
  site:
    extends: region
    actions:
      - {action: power_off, description: Cut the power to a whole site}
  customer: {extends: region}
  miner:
    - read
    - create
    - update
    - delete
    # Roles and keys that were given miner:restart keep it under its new name.
    - {action: reboot, description: Restart a miner, renamed_from: restart}
    - {action: set_pool, description: Choose where a miner's earnings go}
  profile: [read, update, invite]
  report: [read, export]

resources:
  region:
    table: regions
    key: id
    tenant: org_id
    # The permission that each SQL command needs. A command that is left out is denied.
    rls: {select: "region:read", insert: "region:create", update: "region:manage", delete: "region:manage"}

  site:
    table: sites
    key: id
    tenant: org_id
    parent: {region: region_id}
    # A role given at a site replaces, there, the roles that its holder has further up.
    narrows: true
    rls: {select: "site:read", insert: "site:create", update: "site:manage", delete: "site:manage"}

  miner:
    table: miners
    key: id
    tenant: org_id
    parent: {site: site_id}
    rls: {select: "miner:read", insert: "miner:create", update: "miner:update", delete: "miner:delete"}
    # What a grant may require of a row.
    conditions:
      # The row names the user.
      owner: {column: owner_id}
      # A row of another table does.
      customer: {via: customer_id, table: customers, key: id, column: user_id}
      # Any of many rows does.
      watcher: {via: id, table: miner_watchers, key: miner_id, column: user_id}
      # Two hops: the manager of the region of the miner's site.
      region_manager:
        via: site_id
        table: sites
        key: id
        then: {via: region_id, table: regions, key: id, column: manager_id}
      # SQL over the row.
      alarmed: {where: has_alarm}
    # The columns by which an API key may be limited.
    attributes: {tag: tag, class: security_class}
    # Columns that need a further permission. The rest follow the row.
    field_default: allow
    fields:
      pool_url: {insert: "miner:set_pool", update: "miner:set_pool"}
      # Nobody selects this column from the table. The view miners_masked shows
      # it to those who hold the permission, and NULL to the rest.
      pool_password: {read: "miner:set_pool", insert: "miner:set_pool", update: "miner:set_pool"}

  # These two have no tenant column. Each row is judged as its miner is.
  note:
    table: miner_notes
    follows: {miner: miner_id}
    rls: {select: "miner:read", insert: "miner:update"}
  watcher:
    table: miner_watchers
    follows: {miner: miner_id}
    rls: {select: "miner:read", insert: "miner:update", delete: "miner:update"}

  customer:
    table: customers
    key: id
    tenant: org_id
    rls: {select: "customer:read", insert: "customer:create", update: "customer:manage", delete: "customer:manage"}

  profile:
    table: users
    key: id
    tenant: org_id
    rls: {select: "profile:read", insert: "profile:invite", update: "profile:update"}
    conditions:
      self: {column: id}

  # A resource needs no table. "postern scope create" makes its instances.
  report: {}

roles:
  # Each tenant assigns this to "authenticated". Every grant in it has a
  # condition, so it reaches only the rows that concern the caller.
  member:
    description: What signing in gives
    permissions:
      - {permission: "profile:read", when: [self]}
      - {permission: "profile:update", when: [self]}
      - {permission: "miner:read", when: [owner]}
      - {permission: "miner:read", when: [customer]}
      - {permission: "miner:read", when: [watcher]}
      - {permission: "miner:read", when: [region_manager]}
      # Both must hold.
      - {permission: "miner:reboot", when: [owner, alarmed]}

  viewer:
    level: 10
    permissions: ["org:read", "region:read", "site:read", "miner:read"]

  technician:
    description: Installs and repairs miners
    level: 30
    includes: [viewer]
    permissions: ["miner:create", "miner:update", "miner:reboot"]

  operator:
    level: 50
    includes: [viewer]
    permissions: ["miner:*", "site:manage"]

  on_call:
    permissions:
      - {permission: "miner:read", when: [alarmed]}
      - {permission: "miner:reboot", when: [alarmed]}

  auditor:
    permissions: ["report:read", "authz:inspect"]

  # An accountant exports reports only where they are an auditor too.
  accountant:
    permissions:
      - "report:read"
      - {permission: "report:export", with: [auditor]}

  # No permissions, but it still narrows: assigned at a site, it shuts that site.
  lockdown:
    permissions: []

  admin:
    description: Runs the fleet, but cannot redirect its earnings
    level: 80
    permissions: all
    except: ["miner:set_pool"]

  # An owner is never narrowed, and a tenant always keeps one.
  owner:
    level: 100
    permissions: all
    overrides: true
    keep_one: true

  # The console looks up names as this service, so that a site's admin or an
  # auditor finds a colleague by name, and yet cannot read their profile.
  directory:
    held_by: ["service:directory"]
    permissions: ["org:read", "profile:read", "region:read", "site:read"]

# A rule here holds whatever role the caller has. Support staff may act as a
# user, by naming themselves in the request, but cannot make an API key that
# would outlast the visit.
forbid:
  impersonation: {permissions: ["authz:manage_credentials"], where: "authz.request('impersonator') IS NOT NULL"}

# A service that is not listed here holds none of the roles assigned to it.
services: [scheduler, directory]
