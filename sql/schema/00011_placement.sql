-- Where rows sit, the tables that give roles, and what keeps access whole while rows race, change keys and are published.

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

-- The tables that the model leaves unprotected on purpose, and a digest of all that the last apply read and wrote.
ALTER TABLE authz.model ADD open_tables text[] NOT NULL DEFAULT '{}', ADD digest text;
-- Read often, and the document may be large.
ALTER TABLE authz.model ADD app_role text GENERATED ALWAYS AS (document ->> 'app_role') STORED;

-- Finds the entry of a row that has no tenant column. No other query can use it.
CREATE INDEX scopes_by_reference ON authz.scopes ((resource || ':' || key));

-- The entries under assignments_from and, with of_members, those under members_from.
CREATE TABLE authz.sources (
    of_members    boolean NOT NULL,
    name          text COLLATE "C" NOT NULL,
    table_name    text NOT NULL,
    -- The table in the shape of a resource, which says what tenant a row is in. Its one condition is the where.
    placement     jsonb NOT NULL,
    -- Who gets something: 'user:' or 'group:', followed by the column's value.
    holder_prefix text NOT NULL,
    holder_column text NOT NULL,
    holder_kind   text NOT NULL,
    -- The target is a scope of this resource, or for members a group. The resource '' is the root, which has no column.
    resource      text COLLATE "C" NOT NULL,
    target_column text,
    target_kind   text,
    -- {name}, {column, map} or {via, kind, table, key, tenant, tenant_kind, column, map}
    role          jsonb,
    -- starts_at and expires_at, each to {column, has_zone}.
    terms         jsonb NOT NULL,
    narrows       boolean NOT NULL,
    guarded       boolean NOT NULL,
    PRIMARY KEY (of_members, name)
);

-- The source is what keeps an assignment or a membership in being, and is '' where a function made it.
-- Two rows of a table may say the same, so only assign's assignments are unique by what they say.
ALTER TABLE authz.assignments
    ADD source text COLLATE "C" NOT NULL DEFAULT '',
    DROP CONSTRAINT assignments_pkey,
    ADD PRIMARY KEY (id);
CREATE UNIQUE INDEX assignments_by_holder ON authz.assignments (tenant, principal, scope_id, role, (CASE source WHEN '' THEN 0 ELSE id END));
ALTER TABLE authz.revoked_assignments ADD source text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE authz.memberships
    ADD source text COLLATE "C" NOT NULL DEFAULT '',
    DROP CONSTRAINT memberships_pkey,
    ADD PRIMARY KEY (tenant, group_name, member, source);

-- Also lists, in order, who holds a role at one scope. As an expression, that part cannot draw a decision to this index.
DROP INDEX authz.assignments_by_role;
CREATE INDEX assignments_by_role ON authz.assignments (role, role_tenant, tenant, (scope_id::text || ' ' || principal));

-- For an identity that acts in every tenant: those where it holds more than the platform gives it, or less.
CREATE INDEX assignments_to_all ON authz.assignments (role) WHERE principal IN ('authenticated', 'anyone');
CREATE INDEX principals_disabled ON authz.principals (principal) WHERE disabled;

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

-- The slots that a running statement has touched, to be compared with their tables when it ends.
-- The cause is 'written', 'user gone', 'group gone' or NULL.
CREATE UNLOGGED TABLE authz.noted_slots (
    batch      uuid,
    of_members boolean NOT NULL,
    source     text NOT NULL,
    tenant     text,
    principal  text NOT NULL,
    target     text NOT NULL,
    cause      text
);
CREATE INDEX noted_slots_by_batch ON authz.noted_slots (batch);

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
-- A mark says where in its list the one above it is. The block hides these from sqlc, which cannot read them.
-- +goose StatementBegin
DO $$
BEGIN
    ALTER TYPE authz._region ADD ATTRIBUTE tenant text COLLATE "C", ADD ATTRIBUTE asked_in text;
    ALTER TYPE authz._mark ADD ATTRIBUTE above integer;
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

-- One difference between a source's rows and what Postern holds. What is held is a role, or for members a
-- group. There is no old_id for what is new, and it is 0 for a membership. What is not wanted is to end.
CREATE TYPE authz._difference AS (
    of_members boolean,
    source     text COLLATE "C",
    guarded    boolean,
    tenant     text COLLATE "C",
    principal  text COLLATE "C",
    held       text COLLATE "C",
    resource   text COLLATE "C",
    key        text COLLATE "C",
    narrows    boolean,
    starts_at  timestamptz,
    expires_at timestamptz,
    old_id     bigint,
    is_wanted  boolean
);

-- What a source needs to hear of a table: updates of these columns, and perhaps inserts and deletes.
CREATE TYPE authz._watch AS (
    table_name text,
    columns    text[],
    on_insert  boolean,
    on_delete  boolean,
    notes      text
);

-- An assignment on the path to a scope, as a diff sees it. The root has depth 1. The definition is a built-in role's
-- name, or a custom role's patterns. It counts for its principal under the applied model (was), the new one (will), or both.
CREATE TYPE authz._tie AS (
    depth        integer,
    narrows      boolean,
    role         text COLLATE "C",
    definition   text COLLATE "C",
    is_platform  boolean,
    is_inherited boolean,
    was          boolean,
    will         boolean
);

-- These change their results, which no replacement can, or would make calls of their successors ambiguous.
DROP FUNCTION IF EXISTS authz_generated.find_row(text, text, text), authz._columns(text), authz._assigned(text, text[], bigint, bigint),
    authz._begin_change(text, text, text, boolean), authz._trigger_function_object(text, text), authz._sql_in_tenant(authz.resources, text, text),
    authz._sql_row_tenant(authz.resources, text), authz._sql_allows(authz.resources, text, text, boolean), authz._sql_changed(text[]),
    authz._sql_among(text, text, text, text, text), authz._sql_reaches(authz.resources, text, text, boolean),
    authz._guard_loss(text, authz.assignments, bigint[]), authz._guard_widening(text, authz.assignments, bigint[]), authz._read_where(authz.resources, text, text, text);

-- The scopes whose paths sort from one up to, but not including, another.
CREATE TYPE authz._stretch AS (
    first bigint[],
    until bigint[]
);

-- +goose Down
-- +goose StatementBegin
DO $$
BEGIN
    ALTER TYPE authz._mark DROP ATTRIBUTE above;
    ALTER TYPE authz._place DROP ATTRIBUTE follower, DROP ATTRIBUTE across;
    ALTER TYPE authz._region DROP ATTRIBUTE tenant, DROP ATTRIBUTE asked_in;
END
$$;
-- +goose StatementEnd
DROP TYPE authz._tie, authz._watch, authz._difference, authz._link, authz._stretch, authz._extent;
DROP TABLE authz.sources, authz.noted_slots, authz.identity_changes, authz.new_rows, authz.unsettled, authz.claims;
DROP INDEX authz.assignments_by_role;
CREATE INDEX assignments_by_role ON authz.assignments (role, role_tenant, tenant);
DROP INDEX authz.assignments_by_holder, authz.principals_disabled, authz.assignments_to_all, authz.scopes_by_reference;
DELETE FROM authz.assignments WHERE source <> '';
ALTER TABLE authz.assignments DROP source, DROP CONSTRAINT assignments_pkey, ADD PRIMARY KEY (tenant, principal, scope_id, role);
ALTER TABLE authz.revoked_assignments DROP source;
DELETE FROM authz.memberships WHERE source <> '';
ALTER TABLE authz.memberships DROP source, ADD PRIMARY KEY (tenant, group_name, member);
-- +goose StatementBegin
DO $$
BEGIN
    UPDATE authz.principals p SET groups = ARRAY(
        WITH RECURSIVE above (name) AS (
            SELECT p.principal
            UNION
            SELECT m.group_name FROM above a JOIN authz.memberships m ON m.tenant = p.tenant AND m.member = a.name
        )
        SELECT name FROM above WHERE name <> p.principal ORDER BY name);
END
$$;
-- +goose StatementEnd
ALTER TABLE authz.model DROP open_tables, DROP digest, DROP app_role;
ALTER TABLE authz.resources DROP tenancy, DROP global, DROP parent_collation, DROP links;
