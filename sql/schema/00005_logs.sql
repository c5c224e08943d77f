-- What happened: for people to read, and for caches to follow.

-- +goose Up
-- There is no foreign key: entries outlive their tenant.
CREATE TABLE authz.audit_log (
    tenant        text COLLATE "C" NOT NULL,
    id            bigint GENERATED ALWAYS AS IDENTITY,
    at            timestamptz NOT NULL DEFAULT clock_timestamp(),
    action        text NOT NULL,
    actor         text,
    credential    text,
    database_role text NOT NULL,
    before        jsonb,
    after         jsonb,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX audit_log_by_age ON authz.audit_log USING brin (at);

-- Caches read the rows whose transactions committed between two snapshots, so that no writer waits
-- for a shared counter. The subject is a principal, 'scopes', or '' for everything in the tenant.
-- The tenant '' stands for all tenants.
CREATE TABLE authz.changes (
    made_in xid8 NOT NULL DEFAULT pg_current_xact_id(),
    tenant  text COLLATE "C" NOT NULL,
    subject text COLLATE "C" NOT NULL,
    made_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (made_in, tenant, subject)
);
CREATE INDEX changes_by_age ON authz.changes (made_at);

-- +goose Down
DROP TABLE authz.changes, authz.audit_log;
