version: 1
tenant: {table: orgs, key: id}
permissions: {work: [read], person: [read], login: [read]}
resources:
  team: {table: teams, key: id, tenant: org_id}
  paper: {table: papers, key: id, parent: {team: team_id}}
  page: {table: pages, key: id, parent: {paper: paper_id}, rls: {select: "work:read"}}
  seat: {table: seats, tenant: org_id, parent: {team: team_id}}
  person:
    table: people
    key: id
    global: true
    rls: {select: "person:read"}
    conditions: {self: {column: id}}
    through: [{resource: seat, column: user_id, permissions: ["person:read"], guarded: false}]
  login: {table: logins, key: id, tenant: org_id, rls: {select: "login:read"}}
roles:
  member: {permissions: ["work:read", "person:read", "login:read"]}
  everyone: {held_by: [authenticated], permissions: [{permission: "person:read", when: [self]}]}
  greeter: {held_by: ["service:login"], permissions: ["login:read"]}
services: [login]
