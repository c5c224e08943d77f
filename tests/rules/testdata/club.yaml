version: 1
tenant: {table: orgs, key: id, rls: {select: "work:read", insert: "org:create", delete: "org:delete"}}
permissions: {work: [read, write], board: [create], member: [manage], org: [create, delete], person: [manage]}
resources:
  person: {table: people, key: id, global: true, rls: {select: "person:manage", delete: "person:manage"}, conditions: {self: {column: id}}}
  seat: {table: seats, key: id, tenant: org_id, rls: &managed {select: "work:read", insert: "member:manage", update: "member:manage", delete: "member:manage"}}
  team: {table: teams, key: id, tenant: org_id, rls: *managed}
  team_member: {table: team_members, follows: {team: team_id}, rls: *managed}
  share: {table: shares, tenant: org_id, rls: *managed}
  rank: {table: ranks, key: id, tenant: org_id, global: true, rls: *managed}
  board: {table: boards, key: id, tenant: org_id, rls: {select: "work:read", insert: "board:create", update: "work:write", delete: "work:write"}}
  card: {table: cards, key: id, parent: {board: board_id}, rls: {select: "work:read"}}
roles:
  everyone: {held_by: [authenticated], permissions: ["org:create", {permission: "person:manage", when: [self]}]}
  janitor: {held_by: ["service:cron"], permissions: ["person:manage"]}
  lockdown: {permissions: []}
  maker: {permissions: ["board:create"]}
  viewer: {permissions: ["work:read"]}
  lead: {permissions: ["work:*"]}
  admin: {permissions: ["work:*", "board:*", "member:*", "authz:*"]}
  owner: {permissions: all, overrides: true, keep_one: true}
services: [cron]
assignments_from:
  seats:
    table: seats
    tenant: org_id
    user: user_id
    role: {column: role, map: {OWNER: owner, ADMIN: admin, GUEST: viewer, MAKER: maker, NONE: null}}
    where: "deleted_at IS NULL"
    expires_at: ends_at
  board_teams: {table: board_teams, group: team_id, role: lead, scope: {board: board_id}}
  makers: {table: boards, user: made_by, role: lead, scope: {board: id}, guarded: false}
  shares: {table: shares, user: user_id, role: {via: rank_id, table: ranks, key: id, column: name}, scope: {board: board}, narrows: true}
members_from:
  teams: {table: team_members, user: user_id, group: team_id}
