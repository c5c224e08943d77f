-- Where rows sit, and what keeps access whole while they race, change keys and are published.

-- +goose Up
-- A resource's tenancy says how a row's tenant is found: in its own 'column', through its 'parent',
-- as the 'default' tenant of a model without tenants, or not at all, since it is on the 'platform'.
-- global says whether 'some' or 'all' of its rows are there. links holds its entries under "through".
ALTER TABLE authz.resources
    ADD tenancy          text NOT NULL DEFAULT 'default',
    ADD global           text,
    ADD parent_collation text,
    ADD links            jsonb NOT NULL DEFAULT '[]';
UPDATE authz.resources SET tenancy = CASE WHEN follows THEN 'parent' ELSE 'column' END WHERE follows OR tenant_column IS NOT NULL;

-- The tables that the model leaves unprotected on purpose.
ALTER TABLE authz.model ADD open_tables text[] NOT NULL DEFAULT '{}';

-- Finds the entry of a row that has no tenant column. No other query can use it.
CREATE INDEX scopes_by_reference ON authz.scopes ((resource || ':' || key));

-- What keeps an assignment in being. It is '' for one that was made by assign.
ALTER TABLE authz.assignments
    ADD source text COLLATE "C" NOT NULL DEFAULT '',
    DROP CONSTRAINT assignments_pkey,
    ADD PRIMARY KEY (tenant, principal, scope_id, role, source);

-- For an identity that acts in every tenant: those where it holds more than the platform gives it, or less.
CREATE INDEX assignments_to_all ON authz.assignments (role) WHERE principal IN ('authenticated', 'anyone');
CREATE INDEX principals_disabled ON authz.principals (principal) WHERE disabled;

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

-- The rows that running transactions have inserted, where writing a link to one is guarded.
CREATE UNLOGGED TABLE authz.new_rows (
    made_in   xid8 NOT NULL DEFAULT pg_current_xact_id(),
    resource  text COLLATE "C" NOT NULL,
    key       text COLLATE "C" NOT NULL,
    tenant    text COLLATE "C" NOT NULL,
    principal text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, resource, key, made_in)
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
-- An empty list is NULL. The tenant is '' for global rows, and NULL for every tenant at once.
-- authz._region holds the same, in a way that is quick to search.
CREATE TYPE authz._extent AS (
    root       boolean,
    parents    text[] COLLATE "C",
    opened     text[] COLLATE "C",
    closed     text[] COLLATE "C",
    conditions text[] COLLATE "C",
    patterns   jsonb,
    ceilings   jsonb,
    tenant     text COLLATE "C",
    -- For global rows across tenants: the tenant in which the conditions are judged, if any.
    asked_in   text
);

-- A global row has an empty path, and the tenant of whoever asks. With across, its links count in
-- all of the asker's tenants. A row that follows another has the other's place, and is its follower.
-- The block hides these from sqlc, which cannot read them.
-- +goose StatementBegin
DO $$
BEGIN
    ALTER TYPE authz._region ADD ATTRIBUTE tenant text COLLATE "C", ADD ATTRIBUTE asked_in text;
    ALTER TYPE authz._place ADD ATTRIBUTE follower text COLLATE "C", ADD ATTRIBUTE across boolean;
END
$$;
-- +goose StatementEnd

-- An entry under "through". It joins a row's column near to the column far of the linked resource.
-- With is_via the row holds the reference, and otherwise the linked row does.
CREATE TYPE authz._link AS (
    resource      text COLLATE "C",
    near          text,
    far           text,
    kind          text,
    far_collation text,
    is_via        boolean,
    guarded       boolean,
    permissions   text[] COLLATE "C"
);

-- These change their results, which no replacement can, or would make calls of their successors ambiguous.
DROP FUNCTION IF EXISTS authz_generated.find_row(text, text, text), authz._columns(text), authz._assigned(text, text[], bigint, bigint),
    authz._begin_change(text, text, text, boolean), authz._trigger_function_object(text, text), authz._sql_in_tenant(authz.resources, text, text),
    authz._sql_row_tenant(authz.resources, text), authz._sql_allows(authz.resources, text, text, boolean), authz._sql_changed(text[]),
    authz._sql_among(text, text, text, text, text), authz._sql_reaches(authz.resources, text, text, boolean);

-- The scopes whose paths sort from one up to, but not including, another.
CREATE TYPE authz._stretch AS (
    first bigint[],
    until bigint[]
);

-- +goose Down
-- +goose StatementBegin
DO $$
BEGIN
    ALTER TYPE authz._place DROP ATTRIBUTE follower, DROP ATTRIBUTE across;
    ALTER TYPE authz._region DROP ATTRIBUTE tenant, DROP ATTRIBUTE asked_in;
END
$$;
-- +goose StatementEnd
DROP TYPE authz._link, authz._stretch, authz._extent;
DROP TABLE authz.identity_changes, authz.new_rows, authz.unsettled, authz.claims;
ALTER TABLE authz.assignments REPLICA IDENTITY DEFAULT;
DROP INDEX authz.assignments_by_id, authz.principals_disabled, authz.assignments_to_all, authz.scopes_by_reference;
DELETE FROM authz.assignments WHERE source <> '';
ALTER TABLE authz.assignments DROP source, ADD PRIMARY KEY (tenant, principal, scope_id, role);
ALTER TABLE authz.model DROP open_tables;
ALTER TABLE authz.resources DROP tenancy, DROP global, DROP parent_collation, DROP links;
