version: 1
tenant: {table: orgs, key: id}
permissions: {file: [read, edit, drop]}
resources:
  folder: {table: folders, key: id, tenant: org_id, parent: {folder: parent_id}}
  file: {table: files, key: id, tenant: org_id, parent: {folder: folder_id}, conditions: {own: {column: owner_id}}}
roles:
  everyone: {permissions: [{permission: "file:drop", when: [own]}]}
  member: {permissions: ["file:read"]}
  editor: {permissions: ["file:read", "file:edit"]}
  admin: {permissions: all}
assignments_from:
  seats: {table: seats, tenant: org_id, user: user_id, role: {column: role}}
  shares: {table: shares, tenant: org_id, user: user_id, role: editor, scope: {folder: folder_id}}
members_from:
  teams: {table: seats, tenant: org_id, user: user_id, group: team_id}
