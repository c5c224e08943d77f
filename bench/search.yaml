version: 1
tenant: {table: orgs, key: id}
permissions:
  document: [read]
resources:
  document: {table: documents, key: id, tenant: org_id, rls: {select: "document:read"}}
roles:
  reader: {permissions: ["document:read"]}
