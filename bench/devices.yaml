version: 1
tenant: {table: orgs, key: id}
permissions:
  device: [read, unlock]
resources:
  site: {table: sites, key: id, tenant: org_id}
  device:
    table: devices
    key: id
    tenant: org_id
    parent: {site: site_id}
    rls: {select: "device:read"}
    fields: {password: {read: "device:unlock"}}
  note: {table: notes, follows: {device: device_id}, rls: {select: "device:read"}}
roles:
  operator: {permissions: ["device:*"]}
