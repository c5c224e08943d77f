version: 1
tenant: {table: orgs, key: id, rls: {select: "org:read"}}
permissions:
  org: [read]
  work: [read, write, grade]
  person: [read, create, update]
  blob: [read, write]
  template: [read, write]
  login: [use]
resources:
  team: {table: teams, key: id, tenant: org_id, narrows: true, rls: &work {select: "work:read", insert: "work:write", update: "work:write", delete: "work:write"}}
  shelf: {table: shelves, key: id, tenant: org_id, rls: *work}
  paper:
    table: papers
    key: id
    parent: {team: team_id}
    rls: *work
    conditions: {author: {column: author_id}}
    fields: {grade: {read: "work:grade", update: "work:grade"}}
    through:
      - {resource: shelf, via: shelf_id, permissions: ["work:read", "work:grade"]}
      - {resource: placement, column: paper_id, permissions: ["work:read"]}
  page: {table: pages, key: id, parent: {paper: paper_id}, rls: *work}
  remark: {table: remarks, follows: {paper: paper_id}, rls: *work, conditions: {author: {column: author_id}}}
  placement: {table: placements, parent: {team: team_id}, rls: *work}
  file: {table: files, key: id, parent: {team: team_id}, rls: *work}
  blob:
    table: blobs
    key: id
    global: true
    rls: {select: "blob:read", insert: "blob:write", update: "blob:write", delete: "blob:write"}
    through: [{resource: file, column: blob_id, permissions: ["blob:*"]}]
  seat: {table: seats, tenant: org_id, rls: *work}
  person:
    table: people
    key: id
    global: true
    rls: {select: "person:read", insert: "person:create", update: "person:update"}
    conditions: {self: {column: id}}
    through: [{resource: seat, column: user_id, permissions: ["person:read"], guarded: false}]
  login: {table: logins, key: token, parent: {person: person_id}, rls: {select: "login:use", delete: "login:use"}}
  template:
    table: templates
    key: id
    tenant: org_id
    global: true
    rls: {select: "template:read", insert: "template:write", update: "template:write"}
    conditions: {built_in: {where: "org_id IS NULL"}}
  reading:
    table: readings
    tenant: org_id
    rls: *work
    fields: {note: {update: "work:grade"}}
    conditions:
      author: {column: taken_by}
      seated: {via: org_id, table: seats, key: org_id, column: user_id, where: "left_at IS NULL AND role = 'admin'"}
roles:
  boss: {permissions: all, keep_one: true}
  worker: {permissions: ["org:read", "work:read", "work:write", "person:read", "blob:*"]}
  reader: {permissions: ["work:read", "work:grade"]}
  writer: {permissions: [{permission: "work:*", when: [author]}]}
  warden: {permissions: [{permission: "work:read", when: [seated]}]}
  filer: {permissions: ["work:write"]}
  lockdown: {permissions: []}
  everyone:
    held_by: [authenticated]
    permissions:
      - {permission: "person:read", when: [self]}
      - {permission: "person:update", when: [self]}
      - {permission: "template:read", when: [built_in]}
  greeter: {held_by: ["service:login"], permissions: ["login:use", "person:create"]}
  sweeper: {held_by: ["service:cron"], permissions: ["org:read", "work:*", "template:*"]}
services: [login, cron]
open: [countries]
