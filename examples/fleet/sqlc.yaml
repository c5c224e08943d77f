version: "2"
sql:
  - engine: postgresql
    schema: [migrations, sql/postern.sql]
    queries: sql/queries.sql
    gen:
      go:
        package: store
        out: store
        sql_package: pgx/v5
        emit_empty_slices: true
        emit_json_tags: true
        emit_pointers_for_null_types: true
        omit_unused_structs: true
        omit_sqlc_version: true
        rename:
          miners_masked: MaskedMiner
          pool_url: PoolURL
