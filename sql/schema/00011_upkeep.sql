-- What keeps access whole while rows race, keys change and tables are published.

-- +goose Up
-- The primary key holds a generated column, which logical replication does not send.
CREATE UNIQUE INDEX assignments_by_id ON authz.assignments (id);
ALTER TABLE authz.assignments REPLICA IDENTITY USING INDEX assignments_by_id;

-- The tables below matter only to running transactions, so they are neither logged nor published.

-- A writer who finds a parent or a tenant missing meets whoever is adding it on one of these rows.
-- A tenant's has '' for its resource and key.
CREATE UNLOGGED TABLE authz.claims (
    tenant     text COLLATE "C" NOT NULL,
    resource   text COLLATE "C" NOT NULL,
    key        text COLLATE "C" NOT NULL,
    claimed_in xid8 NOT NULL DEFAULT pg_current_xact_id(),
    PRIMARY KEY (tenant, resource, key)
);

-- Entries of the mirror that are compared with their rows again at commit. The resource '' stands
-- for all of a tenant's. With a destination, it is a row on its way to another partition.
CREATE UNLOGGED TABLE authz.unsettled (
    tenant      text COLLATE "C" NOT NULL,
    resource    text COLLATE "C" NOT NULL,
    key         text COLLATE "C" NOT NULL,
    id          bigint GENERATED ALWAYS AS IDENTITY,
    destination text[] COLLATE "C",
    PRIMARY KEY (tenant, resource, key, id)
);

-- Each change of identity that a transaction makes while it has a cursor open.
CREATE UNLOGGED TABLE authz.identity_changes (
    series   uuid NOT NULL,
    id       bigint GENERATED ALWAYS AS IDENTITY,
    identity text COLLATE "C" NOT NULL,
    PRIMARY KEY (series, id)
);

-- The rows of one resource that a caller may reach under one set of conditions. A row that is opened
-- or closed is so whatever its parent; any other is as at the root, unless its parent is listed.
-- An empty list is NULL. authz._region holds the same, in a way that is quick to search.
CREATE TYPE authz._extent AS (
    root       boolean,
    parents    text[] COLLATE "C",
    opened     text[] COLLATE "C",
    closed     text[] COLLATE "C",
    conditions text[] COLLATE "C",
    patterns   jsonb,
    ceilings   jsonb
);

-- +goose Down
DROP TYPE authz._extent;
DROP TABLE authz.identity_changes, authz.unsettled, authz.claims;
ALTER TABLE authz.assignments REPLICA IDENTITY DEFAULT;
DROP INDEX authz.assignments_by_id;
