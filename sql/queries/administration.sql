-- name: CreateTenant :exec
SELECT authz.create_tenant(@tenant::text, nullif(@owner::text, ''));

-- name: DeleteTenant :exec
SELECT authz.delete_tenant(@tenant::text);

-- name: CreateScope :exec
SELECT authz.create_scope(@tenant::text, @scope::text, nullif(@parent::text, ''));

-- name: DeleteScope :exec
SELECT authz.delete_scope(@tenant::text, @scope::text);

-- name: Assign :exec
SELECT authz.assign(sqlc.narg(tenant)::text, @principal::text, @role::text, nullif(@scope::text, ''),
    sqlc.narg(narrows)::boolean, sqlc.narg(starts_at)::timestamptz, sqlc.narg(expires_at)::timestamptz);

-- name: Revoke :exec
SELECT authz.revoke(sqlc.narg(tenant)::text, @principal::text, @role::text, nullif(@scope::text, ''));

-- name: AddMember :exec
SELECT authz.add_member(@tenant::text, @member::text, @to_group::text);

-- name: RemoveMember :exec
SELECT authz.remove_member(@tenant::text, @member::text, @from_group::text);

-- name: DisablePrincipal :exec
SELECT authz.disable_principal(sqlc.narg(tenant)::text, @principal::text);

-- name: EnablePrincipal :exec
SELECT authz.enable_principal(sqlc.narg(tenant)::text, @principal::text);

-- name: RemovePrincipal :exec
SELECT authz.remove_principal(@tenant::text, @principal::text);

-- name: CreateRole :exec
SELECT authz.create_role(@tenant::text, @role::text, @permissions::text[]);

-- name: UpdateRole :exec
SELECT authz.update_role(@tenant::text, @role::text, @permissions::text[]);

-- name: DeleteRole :exec
SELECT authz.delete_role(@tenant::text, @role::text);

-- name: CreateCredential :one
SELECT id::text, secret::text
FROM authz.create_credential(@tenant::text, @principal::text, @name::text, (@spec::text)::jsonb, sqlc.narg(expires_at)::timestamptz);

-- name: RevokeCredential :exec
SELECT authz.revoke_credential(@tenant::text, @id::text);

-- name: ExpireCredential :exec
SELECT authz.expire_credential(@tenant::text, @id::text, sqlc.narg(expires_at)::timestamptz);

-- name: PruneAudit :one
SELECT authz.prune_audit(@before::timestamptz)::bigint;
