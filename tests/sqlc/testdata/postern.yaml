version: 1
app_role: app
tenant: {table: orgs, key: id}
permissions: {work: [read, secrets]}
resources:
  person:
    table: People
    key: id
    tenant: org_id
    rls: {select: "work:read"}
    fields: {salary: {read: "work:secrets"}}
  chart:
    table: care."Chart"
    key: id
    tenant: org_id
    rls: {select: "work:read"}
    field_default: deny
    fields: {ward: {read: allow}}
roles:
  viewer: {permissions: ["work:read"]}
