version: "2"
sql:
  - engine: postgresql
    schema: testdata/tables.sql
    queries: testdata/queries.sql
    gen:
      go:
        package: store
        out: store
        emit_prepared_queries: true
        omit_unused_structs: true
        omit_sqlc_version: true
