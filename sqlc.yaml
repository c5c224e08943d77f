version: "2"
sql:
  - engine: postgresql
    schema: [sql/schema, "sql/functions/*/*.sql", sql/functions/install.sql]
    queries: sql/queries
    gen:
      go:
        package: db
        out: db
        sql_package: pgx/v5
        emit_pointers_for_null_types: true
        omit_unused_structs: true
        omit_sqlc_version: true
