version: 1
app_role: tracker_app
tenant: {table: orgs, key: id, rls: {select: "org:read", insert: "org:create", delete: "org:delete"}}

permissions:
  org: [read, create, manage, delete]
  user: [read, create]
  secret: [read, write]
  invitation: [read, write]
  project: [read, create]
  issue: [read, write]
  label: [read, write]

resources:
  # One table of users serves every organization. Colleagues see each other.
  user:
    table: users
    key: id
    global: true
    rls: {select: "user:read", insert: "user:create"}
    conditions: {self: {column: id}}
    through: [{resource: membership, column: user_id, permissions: ["user:read"], guarded: false}]
  password: {table: passwords, global: true, rls: {select: "secret:read", insert: "secret:write"}}
  session: {table: sessions, global: true, rls: {select: "secret:read", insert: "secret:write", delete: "secret:write"}}

  membership: {table: memberships, key: id, tenant: org_id, rls: {select: "org:read", insert: "org:manage", update: "org:manage"}}
  invitation: {table: invitations, tenant: org_id, rls: {select: "invitation:read", insert: "invitation:write", delete: "invitation:write"}}
  team: {table: teams, key: id, tenant: org_id, rls: {select: "org:read", insert: "org:manage"}}
  team_member: {table: team_members, follows: {team: team_id}, rls: {select: "org:read", insert: "org:manage"}}
  project: {table: projects, key: id, tenant: org_id, rls: {select: "project:read", insert: "project:create"}}
  project_team: {table: project_teams, follows: {project: project_id}, rls: {select: "project:read", insert: "org:manage"}}
  issue: {table: issues, key: id, parent: {project: project_id}, rls: {select: "issue:read", insert: "issue:write"}}
  label:
    table: labels
    key: id
    tenant: org_id
    global: true
    rls: {select: "label:read", insert: "label:write"}
    conditions: {built_in: {where: "org_id IS NULL"}}

roles:
  everyone:
    held_by: [authenticated]
    permissions: [{permission: "user:read", when: [self]}, {permission: "label:read", when: [built_in]}]
  member: {permissions: ["org:read", "user:read", "label:read", "project:create"]}
  admin: {includes: [member], permissions: all, except: ["org:delete"]}
  owner: {includes: [member], permissions: all, keep_one: true}

  # These two count only for members. So whoever is removed loses their projects too.
  contributor:
    permissions: [{permission: "project:read", with: [member]}, {permission: "issue:*", with: [member]}]
  lead:
    includes: [contributor]
    permissions: [{permission: "project:*", with: [member]}]

  accounts: {held_by: ["service:accounts"], permissions: ["user:*", "secret:*", "org:create", "invitation:read"]}
  janitor: {held_by: ["service:cleanup"], permissions: ["secret:*", "invitation:*"]}
  # The console looks up names as this service, for whoever may see its pages.
  directory: {held_by: ["service:directory"], permissions: ["org:read", "user:read", "project:read"]}

services: [accounts, cleanup, directory]

assignments_from:
  memberships: {table: memberships, user: user_id, role: {column: role, map: {member: member, admin: admin, owner: owner}}, where: "deleted_at IS NULL"}
  project_teams: {table: project_teams, group: team_id, role: contributor, scope: {project: project_id}}
  makers: {table: projects, user: made_by, role: lead, scope: {project: id}, guarded: false}

members_from:
  teams: {table: team_members, user: user_id, group: team_id}
