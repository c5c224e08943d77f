version: "2"
sql:
  - engine: postgresql
    schema: [testdata/tables.sql, testdata/postern.sql]
    queries: testdata/queries.sql
    gen:
      go:
        package: store
        out: store
        sql_package: pgx/v5
        emit_pointers_for_null_types: true
        omit_sqlc_version: true
