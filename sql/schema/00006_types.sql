-- Records that internal functions pass to each other.

-- +goose Up
-- An assignment on its way into authz._narrow, or what remains at a scope on its way out.
-- Pinned tokens are the ones that narrowing never drops.
CREATE TYPE authz._mark AS (
    path     bigint[],
    resource text COLLATE "C",
    key      text COLLATE "C",
    narrows  boolean,
    tokens   text[] COLLATE "C",
    pinned   text[] COLLATE "C"
);

-- Where a scope is. A row that has no entry in authz.scopes has its parent's path.
CREATE TYPE authz._place AS (
    tenant   text COLLATE "C",
    resource text COLLATE "C",
    key      text COLLATE "C",
    path     bigint[]
);

-- What conditions and credential limits need to know of a row.
CREATE TYPE authz._facts AS (
    conditions text[] COLLATE "C",
    texts      jsonb,
    numbers    jsonb
);

-- Rows of one resource that a caller may reach, if they meet the conditions and limits.
-- A row's own entry decides; without one it is as at the root, unless its parent is listed.
-- Sets are jsonb objects, which are searched in logarithmic time whatever the type of the key.
CREATE TYPE authz._region AS (
    root       boolean,
    parents    jsonb,
    entries    jsonb,
    conditions text[] COLLATE "C",
    patterns   jsonb,
    ceilings   jsonb
);

-- A generated policy, trigger, function or view.
CREATE TYPE authz._object AS (
    kind       text,
    name       text,
    table_name text,
    definition text
);

-- +goose Down
DROP TYPE authz._object, authz._region, authz._facts, authz._place, authz._mark;
