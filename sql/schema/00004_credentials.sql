-- API keys.

-- +goose Up
CREATE TABLE authz.credentials (
    tenant       text COLLATE "C" NOT NULL REFERENCES authz.tenants ON DELETE CASCADE CHECK (tenant <> ''),
    id           text COLLATE "C" NOT NULL DEFAULT gen_random_uuid()::text,
    principal    text COLLATE "C" NOT NULL,
    name         text NOT NULL,
    secret_hash  bytea NOT NULL UNIQUE,
    spec         jsonb NOT NULL,
    -- For each limit in spec, the ids of its "within" scopes: a reused key inherits nothing.
    within       jsonb NOT NULL,
    created_at   timestamptz NOT NULL DEFAULT now(),
    expires_at   timestamptz NOT NULL DEFAULT 'infinity',
    revoked_at   timestamptz,
    last_used_at timestamptz,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX credentials_by_principal ON authz.credentials (tenant, principal, id);

-- A spec worked out for each permission that it allows.
CREATE TABLE authz.credential_grants (
    tenant     text COLLATE "C" NOT NULL,
    credential text COLLATE "C" NOT NULL,
    permission text COLLATE "C" NOT NULL REFERENCES authz.permissions ON UPDATE CASCADE,
    -- Tests that must all pass, each {"name": …} with one of within, match, max or when.
    limits     jsonb NOT NULL,
    PRIMARY KEY (tenant, credential, permission),
    FOREIGN KEY (tenant, credential) REFERENCES authz.credentials ON DELETE CASCADE
);

-- +goose Down
DROP TABLE authz.credential_grants, authz.credentials;
