version: 1
tenant: {table: orgs, key: id}
permissions: {task: [read]}
resources:
  task: {table: tasks, key: id, tenant: org_id, rls: {select: "task:read"}}
roles:
  member: {permissions: ["task:read"]}
  admin: {permissions: all}
