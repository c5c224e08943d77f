-- name: Check :one
SELECT authz._check(sqlc.narg(tenant)::text, @principal::text, nullif(@credential::text, ''), @permission::text, nullif(@scope::text, ''))::text;

-- name: CheckMany :one
SELECT authz._check_many(sqlc.narg(tenant)::text, @principal::text, nullif(@credential::text, ''), @permissions::text[], @scopes::text[])::text[];

-- name: IsVisible :one
SELECT authz._is_visible(sqlc.narg(tenant)::text, @principal::text, nullif(@credential::text, ''), @scope::text)::boolean;

-- name: Resolve :one
SELECT authz._resolve(@tenant::text, @principal::text, nullif(@credential::text, ''), @revision::text)::jsonb;

-- name: Catalog :one
SELECT authz._catalog()::jsonb;

-- name: Scope :one
SELECT tenant::text, path::text[], standby::boolean, mirrored::boolean FROM authz._scope(@tenant::text, nullif(@scope::text, ''));

-- name: Filter :one
SELECT sql::text, args::text[]
FROM authz._filter(sqlc.narg(tenant)::text, @principal::text, nullif(@credential::text, ''), @resource::text, @permission::text, nullif(@alias::text, ''), @first::integer);

-- name: ListFields :many
SELECT field::text, can_read::boolean, can_insert::boolean, can_update::boolean
FROM authz.list_fields(@resource::text, nullif(@scope::text, ''));
