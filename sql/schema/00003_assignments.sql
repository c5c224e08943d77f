-- Roles, principals, groups, and who holds what where.

-- +goose Up
CREATE TABLE authz.roles (
    tenant      text COLLATE "C" NOT NULL REFERENCES authz.tenants ON DELETE CASCADE,
    role        text COLLATE "C" NOT NULL,
    -- A custom role's permissions as they were given, wildcards and all.
    patterns    text[],
    -- The namespaces whose later additions the role will get, as 'ns:*', and '*' for new ones.
    -- One that is granted under conditions is followed by ' when ' and its token.
    wildcards   text[] NOT NULL DEFAULT '{}',
    description text NOT NULL DEFAULT '',
    level       integer NOT NULL DEFAULT 0,
    overrides   boolean NOT NULL DEFAULT false,
    keep_one    boolean NOT NULL DEFAULT false,
    PRIMARY KEY (tenant, role),
    CONSTRAINT only_custom_roles_have_patterns CHECK ((patterns IS NULL) = (tenant = ''))
);

-- Roles with includes, wildcards and implications worked out. A token is one way of granting:
--   ''            always
--   'a+b'         on rows where conditions a and b hold
--   'a+b@x@y'     the same, to one who also holds roles x and y there ('@x' has no conditions)
--   '=x'          grants nothing, but counts as holding role x
CREATE TABLE authz.role_grants (
    tenant     text COLLATE "C" NOT NULL,
    role       text COLLATE "C" NOT NULL,
    permission text COLLATE "C" NOT NULL REFERENCES authz.permissions ON UPDATE CASCADE,
    tokens     text[] COLLATE "C" NOT NULL,
    -- Copied from the role, to spare every decision a join.
    overrides  boolean NOT NULL,
    PRIMARY KEY (tenant, role, permission),
    FOREIGN KEY (tenant, role) REFERENCES authz.roles ON DELETE CASCADE
);

-- A principal needs a row only to be disabled or to be in a group.
CREATE TABLE authz.principals (
    tenant    text COLLATE "C" NOT NULL REFERENCES authz.tenants ON DELETE CASCADE,
    principal text COLLATE "C" NOT NULL,
    disabled  boolean NOT NULL DEFAULT false,
    -- Direct and nested groups, derived from authz.memberships.
    groups    text[] COLLATE "C" NOT NULL DEFAULT '{}',
    PRIMARY KEY (tenant, principal)
);

CREATE TABLE authz.memberships (
    tenant     text COLLATE "C" NOT NULL REFERENCES authz.tenants ON DELETE CASCADE CHECK (tenant <> ''),
    group_name text COLLATE "C" NOT NULL CHECK (starts_with(group_name, 'group:')),
    member     text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, group_name, member)
);
CREATE INDEX memberships_by_member ON authz.memberships (member, tenant);

CREATE TABLE authz.assignments (
    tenant      text COLLATE "C" NOT NULL,
    principal   text COLLATE "C" NOT NULL,
    scope_id    bigint NOT NULL GENERATED ALWAYS AS (path[cardinality(path)]) STORED,
    role        text COLLATE "C" NOT NULL,
    role_tenant text COLLATE "C" NOT NULL,
    id          bigint GENERATED ALWAYS AS IDENTITY,
    resource    text COLLATE "C" NOT NULL,
    key         text COLLATE "C" NOT NULL,
    path        bigint[] NOT NULL,
    narrows     boolean NOT NULL,
    starts_at   timestamptz NOT NULL DEFAULT '-infinity',
    expires_at  timestamptz NOT NULL DEFAULT 'infinity',
    created_at  timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (tenant, principal, scope_id, role),
    FOREIGN KEY (tenant, path) REFERENCES authz.scopes (tenant, path) ON UPDATE CASCADE ON DELETE CASCADE,
    -- Deferred, because a tenant's roles and assignments are deleted in no fixed order.
    FOREIGN KEY (role_tenant, role) REFERENCES authz.roles DEFERRABLE INITIALLY DEFERRED,
    CONSTRAINT roles_stay_in_their_tenant CHECK (role_tenant IN ('', tenant)),
    CONSTRAINT groups_stay_in_their_tenant CHECK (tenant <> '' OR NOT starts_with(principal, 'group:')),
    CONSTRAINT assignments_start_before_they_expire CHECK (starts_at < expires_at)
);
CREATE INDEX assignments_by_scope ON authz.assignments (path, tenant, id);
CREATE INDEX assignments_by_role ON authz.assignments (role, role_tenant, tenant);
-- For listing a principal's tenants. The condition keeps decisions off this index, where they would
-- read what every tenant has assigned to anyone.
CREATE INDEX assignments_by_principal ON authz.assignments (principal) WHERE principal NOT IN ('authenticated', 'anyone');

-- Revoked assignments live apart, so that no decision has to step over them.
CREATE TABLE authz.revoked_assignments (
    tenant     text COLLATE "C" NOT NULL,
    id         bigint NOT NULL,
    principal  text COLLATE "C" NOT NULL,
    role       text COLLATE "C" NOT NULL,
    resource   text COLLATE "C" NOT NULL,
    key        text COLLATE "C" NOT NULL,
    narrows    boolean NOT NULL,
    starts_at  timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    created_at timestamptz NOT NULL,
    revoked_at timestamptz NOT NULL DEFAULT statement_timestamp(),
    PRIMARY KEY (tenant, principal, id)
);

-- +goose Down
DROP TABLE authz.revoked_assignments, authz.assignments, authz.memberships, authz.principals,
    authz.role_grants, authz.roles;
