-- What the applied model says. Only authz.apply_model writes these tables.

-- +goose Up
CREATE SCHEMA IF NOT EXISTS authz;

CREATE TABLE authz.installation (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    version  integer NOT NULL
);
INSERT INTO authz.installation (version) VALUES (0);

CREATE TABLE authz.model (
    only_row    boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    document    jsonb NOT NULL,
    -- The schemas in which the document's unqualified names were found.
    search_path text NOT NULL,
    -- Changes with the document, so that a client knows when its catalog is old.
    revision    uuid NOT NULL
);

-- A permission that leaves the model keeps its row, so that its bit is never reused.
CREATE TABLE authz.permissions (
    name        text COLLATE "C" PRIMARY KEY,
    id          uuid NOT NULL UNIQUE,
    namespace   text COLLATE "C" NOT NULL,
    bit         integer NOT NULL CHECK (bit >= 0),
    description text NOT NULL DEFAULT '',
    -- Every permission that comes with this one, itself included.
    implies     text[] NOT NULL DEFAULT '{}',
    retired     boolean NOT NULL DEFAULT false,
    UNIQUE (namespace, bit)
);

-- The resource named '' is the root, and describes the tenant table if there is one.
-- A kind is the type in which keys are compared: bigint, uuid or text.
CREATE TABLE authz.resources (
    name          text COLLATE "C" PRIMARY KEY,
    table_name    text,
    partitioned   boolean NOT NULL,
    key_column    text,
    key_kind      text NOT NULL,
    tenant_column text,
    tenant_kind   text,
    parent        text COLLATE "C",
    parent_column text,
    parent_kind   text,
    -- Each row is judged as its parent, and is no scope itself.
    follows       boolean NOT NULL,
    -- Every instance has a row in authz.scopes, not only those with assignments.
    mirrored      boolean NOT NULL,
    narrows       boolean NOT NULL,
    -- Command to permission. NULL leaves the table without row-level security.
    rls           jsonb,
    conditions    jsonb NOT NULL,
    attributes    jsonb NOT NULL,
    -- Column to {read, insert, update}, each a permission or "deny". What is absent is allowed.
    fields        jsonb NOT NULL,
    -- What a column that is added later gets.
    field_default text NOT NULL
);

CREATE TABLE authz.services (
    principal text COLLATE "C" PRIMARY KEY
);

-- The policies, triggers, functions and views that were generated from the model.
CREATE TABLE authz.generated_objects (
    kind        text NOT NULL,
    name        text NOT NULL,
    table_name  text NOT NULL,
    definition  text NOT NULL,
    -- How the system catalog described the object once made. Another description is drift.
    fingerprint text NOT NULL,
    PRIMARY KEY (kind, name, table_name)
);

-- +goose Down
DROP TABLE authz.generated_objects, authz.services, authz.resources, authz.permissions,
    authz.model, authz.installation;

-- +goose StatementBegin
DO $$
BEGIN
    DROP SCHEMA authz;
EXCEPTION WHEN dependent_objects_still_exist THEN
    -- The version table may live here. Whoever made it drops the schema.
    NULL;
END
$$;
-- +goose StatementEnd
