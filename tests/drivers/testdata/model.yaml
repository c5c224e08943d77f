version: 1
tenant: {table: shops, key: id}
permissions: {lane: [use, close]}
resources:
  lane:
    table: lanes
    key: id
    tenant: shop_id
    rls: {select: "lane:use", insert: "lane:use", update: "lane:use", delete: "lane:close"}
roles:
  runner: {permissions: ["lane:use"]}
  closer: {permissions: ["lane:use", "lane:close"]}
