-- name: ListMembers :many
SELECT member::text FROM authz.list_members(@tenant::text, @of_group::text, @after::text, @page_size::integer);

-- name: ListTenants :many
SELECT tenant::text FROM authz.list_tenants(@principal::text, @after::text, @page_size::integer);

-- name: ListRoles :many
SELECT role::text, built_in::boolean, description::text, level::integer, permissions::text[]
FROM authz.list_roles(@tenant::text, @after::text, @page_size::integer);

-- name: ListCredentials :many
SELECT id::text, principal::text, name::text, spec::jsonb,
    created_at::timestamptz, expires_at::timestamptz, revoked_at::timestamptz, last_used_at::timestamptz
FROM authz.list_credentials(@tenant::text, nullif(@of_principal::text, ''), @after::text, @page_size::integer);

-- name: ListAudit :many
SELECT id::bigint, at::timestamptz, action::text, coalesce(actor, '')::text AS actor, coalesce(credential, '')::text AS credential,
    database_role::text, old_value::jsonb, new_value::jsonb,
    coalesce(new_value ->> 'impersonator', old_value ->> 'impersonator', '')::text AS impersonator
FROM authz.list_audit(sqlc.narg(tenant)::text, nullif(@about::text, ''), nullif(@of_action::text, ''), sqlc.narg(since)::timestamptz,
    sqlc.narg(after)::bigint, @page_size::integer);

-- name: ListPermissions :many
SELECT permission::text FROM authz.list_permissions(@tenant::text, @principal::text, nullif(@scope::text, ''));

-- name: WhoCan :many
SELECT principal::text, roles::text[] FROM authz.who_can(@tenant::text, @permission::text, nullif(@scope::text, ''), @expand_groups::boolean);

-- name: Explain :one
SELECT authz.explain(@tenant::text, @principal::text, @permission::text, nullif(@scope::text, ''))::jsonb;

-- name: ExplainCredential :one
SELECT authz.explain_credential(@tenant::text, @id::text, @permission::text, nullif(@scope::text, ''))::jsonb;

-- name: RequirePermission :exec
SELECT authz._require_permission(@permission::text);

-- name: ListAssignments :many
SELECT id::bigint, principal::text, role::text, coalesce(scope, '')::text AS scope, narrows::boolean,
    starts_at::timestamptz, expires_at::timestamptz, revoked_at::timestamptz, coalesce(source, '')::text AS source
FROM authz.list_assignments(sqlc.narg(tenant)::text, sqlc.narg(of_principal)::text, sqlc.narg(at_scope)::text, @with_revoked::boolean,
    sqlc.narg(after)::bigint, @page_size::integer);

-- name: HasAnnounced :one
SELECT authz._has_announced()::boolean;
