-- What a live application needs: levels of enforcement, keys that stop at their issuer's reach, and quick queries.

-- +goose Up
-- global_rights has what a key may use of its principal's platform roles on global rows, and is NULL for all.
-- is_unweighed marks a key that was issued before anything weighed that.
ALTER TABLE authz.credentials ADD global_rights text[], ADD is_unweighed boolean NOT NULL DEFAULT true;
ALTER TABLE authz.credentials ALTER is_unweighed SET DEFAULT false;
-- A rule under "forbid" spares a key only if it spares one of issuer_roles.
-- NULL is for a key that the owner issued, or its own principal.
ALTER TABLE authz.credentials ADD issuer_roles text[] COLLATE "C" DEFAULT '{}';
-- The limits on a global row. NULL if the key does not have the permission there.
ALTER TABLE authz.credential_grants ADD global_limits jsonb;

-- Also finds a deleted user's keys in every tenant.
DROP INDEX authz.credentials_by_principal;
CREATE INDEX credentials_by_principal ON authz.credentials (principal, tenant, id);

-- The roles that a user holds on every row of the tenant, for good. It is derived, and may be left NULL.
ALTER TABLE authz.principals ADD standing text[] COLLATE "C";
CREATE INDEX assignments_that_narrow ON authz.assignments (tenant, principal) WHERE narrows AND scope_id <> 0;

-- Where a resource's rows sit, as each apply works it out.
ALTER TABLE authz.resources
    -- Whether its table holds rows that can be scopes, and so have entries in the mirror.
    ADD has_scopes boolean,
    -- The column that decides which tenant a row belongs to.
    ADD anchor text,
    -- The resource whose rows decide for this one's: itself, or the last of those that it follows.
    ADD judged_as text COLLATE "C",
    -- The resources whose scopes can have its rows' parents beneath them. NULL if any can.
    ADD above text[],
    -- The conditions that name a user.
    ADD personal text[],
    -- For each column under "refers", the resource whose rows it names.
    ADD refers jsonb,
    -- The rules under "forbid" that are judged on its rows. Those of a following row's are otherwise the followed row's.
    ADD forbids text[];
UPDATE authz.resources SET has_scopes = key_column IS NOT NULL AND NOT follows AND global IS DISTINCT FROM 'all';

-- A link's where: the table that holds the reference, in the shape of a resource whose one condition it is.
-- The block hides this from sqlc, which cannot read it.
-- +goose StatementBegin
DO $$ BEGIN ALTER TYPE authz._link ADD ATTRIBUTE test jsonb; END $$;
-- +goose StatementEnd

-- A source with no column gives its role to its prefix alone, which is 'anyone' or 'authenticated'.
ALTER TABLE authz.sources ALTER holder_column DROP NOT NULL, ALTER holder_kind DROP NOT NULL;

-- The roles that a holder may give and take without holding what they grant.
ALTER TABLE authz.roles ADD confers text[] COLLATE "C" NOT NULL DEFAULT '{}';

-- The rules under "forbid". test is the where, in the form of a condition of the tenant table, or NULL.
CREATE TABLE authz.forbids (
    name        text COLLATE "C" PRIMARY KEY,
    permissions text[] COLLATE "C" NOT NULL,
    conditions  text[] COLLATE "C" NOT NULL,
    spares      text[] COLLATE "C" NOT NULL,
    test        jsonb
);

-- The keep_one roles whose last holder an open transaction has removed, with the table whose write did that.
CREATE UNLOGGED TABLE authz.vacancies (
    tenant     text COLLATE "C" NOT NULL,
    role       text COLLATE "C" NOT NULL,
    table_name text
);

-- How far the model binds each table that has policies or guards. resource is NULL for a table that is no resource's.
CREATE TABLE authz.levels (
    table_name   text COLLATE "C" PRIMARY KEY,
    resource     text COLLATE "C",
    has_policies boolean NOT NULL,
    level        text COLLATE "C" NOT NULL CHECK (level IN ('none', 'tenant', 'all'))
);
INSERT INTO authz.levels
SELECT r.table_name, r.name, r.rls IS NOT NULL, 'all' FROM authz.resources r WHERE r.table_name IS NOT NULL
ON CONFLICT DO NOTHING;

-- The statements that would go differently at the level all. A finding may have several rows, so that no writer waits.
CREATE TABLE authz.rehearsal_findings (
    digest    uuid NOT NULL,
    statement text NOT NULL,
    tables    text[] NOT NULL,
    cause     text NOT NULL,
    count     bigint NOT NULL,
    last_seen timestamptz NOT NULL,
    tenant    text,
    principal text,
    id        uuid PRIMARY KEY DEFAULT gen_random_uuid()
) WITH (fillfactor = 50);
CREATE INDEX rehearsal_findings_by_digest ON authz.rehearsal_findings (digest);

-- The console's forms that have been carried out, so that none is carried out twice. trial has everyone's access before
-- the change, and is NULL once the effect is known. next is the page that follows.
CREATE TABLE authz.sent_forms (
    tenant    text COLLATE "C" NOT NULL REFERENCES authz.tenants ON UPDATE CASCADE ON DELETE CASCADE,
    id        text COLLATE "C" NOT NULL,
    principal text COLLATE "C",
    sent_at   timestamptz NOT NULL DEFAULT now(),
    trial     jsonb,
    effect    jsonb,
    next      text,
    PRIMARY KEY (tenant, id)
);

-- Finds the entries by, to or about someone. authz._entries_under repeats the expression.
CREATE INDEX audit_log_by_name ON authz.audit_log USING gin ((array_remove(ARRAY[
    tenant || ' by ' || left(actor, 512),
    tenant || ' by ' || (coalesce(after, before) ->> 'impersonator'),
    tenant || ' in ' || (coalesce(after, before) ->> 'group'),
    tenant || ' to ' || coalesce(coalesce(after, before) ->> 'principal', 'role:' || (coalesce(after, before) ->> 'role'))
], NULL)));

-- What an apply will do, as it works that out before it takes a lock.
CREATE TYPE authz._plan AS (
    model       jsonb,
    search_path text,
    resources   authz.resources[],
    sources     authz.sources[],
    levels      authz.levels[],
    -- For each source, the tables whose triggers it needs.
    watched     jsonb,
    -- All that the model generates, and those of them that are missing or differ.
    objects     authz._object[],
    stale       authz._object[],
    -- The resources whose place in the tree is defined anew, and all whose mirror is to be compared with their table.
    moved       text[],
    mirrors     text[],
    -- The sources to be compared likewise.
    rereads     authz.sources[],
    -- The resources whose tables have been dropped.
    dropped     text[]
);

-- These would clash with their successors, or make calls of them ambiguous.
DROP FUNCTION IF EXISTS
    authz._decide_in_place(authz._place, text, text, text, authz._facts, authz._mark[]),
    authz._next_bit(text),
    authz._references(),
    authz._offers(text, text),
    authz._weigh(authz._place, text[]),
    authz._list_principals(text, text[], text, text[], text, integer),
    authz._list_holdings(text, text, bigint, integer),
    authz._refuse_lacking(text, boolean, timestamptz),
    authz._sql_caller_meets(authz.resources, text, text, text),
    authz._trigger_object(text, text, text, text, text, text),
    authz._limits(text, text, text, text),
    authz._sql_in_sight(authz.resources, text, boolean, text, boolean),
    authz._require_peer(text, text, bigint[]),
    authz._require_kept(text, text[]),
    authz._require_holding(text, bigint[], text[], integer, boolean, timestamptz),
    authz._guard_loss(text, authz.assignments, bigint[], bigint[]);

-- +goose Down
DROP TYPE authz._plan;
DROP INDEX authz.audit_log_by_name;
DROP TABLE authz.sent_forms, authz.levels, authz.rehearsal_findings, authz.vacancies, authz.forbids;
ALTER TABLE authz.roles DROP confers;
DELETE FROM authz.sources WHERE holder_column IS NULL;
ALTER TABLE authz.sources ALTER holder_column SET NOT NULL, ALTER holder_kind SET NOT NULL;
-- +goose StatementBegin
DO $$ BEGIN ALTER TYPE authz._link DROP ATTRIBUTE test; END $$;
-- +goose StatementEnd
ALTER TABLE authz.resources DROP has_scopes, DROP anchor, DROP judged_as, DROP above, DROP personal, DROP refers,
    DROP forbids;
DROP INDEX authz.assignments_that_narrow;
ALTER TABLE authz.principals DROP standing;
DROP INDEX authz.credentials_by_principal;
CREATE INDEX credentials_by_principal ON authz.credentials (tenant, principal, id);
ALTER TABLE authz.credential_grants DROP global_limits;
ALTER TABLE authz.credentials DROP global_rights, DROP is_unweighed, DROP issuer_roles;
