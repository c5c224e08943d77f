-- name: Abilities :one
SELECT authz._abilities(@tenant::text)::text[];

-- name: Offers :one
SELECT scope::text, path::text[], leaves::text[], may_assign::boolean, rights::text[], roles::text[], attributes::text[], numeric_attributes::text[], conditions::text[]
FROM authz._offers(@tenant::text, nullif(@scope::text, ''));

-- name: PageOfPrincipals :many
SELECT principal::text, roles::text[], scopes::text[], groups::text[], is_disabled::boolean
FROM authz._list_principals(@tenant::text, @prefixes::text[], @search::text, @found::text[], @after::text, @page_size::integer);

-- name: PageOfHoldings :many
SELECT id::bigint, holder::text, role::text, scope::text, is_platform::boolean, expires_at::timestamptz
FROM authz._list_holdings(@tenant::text, @principal::text, @after::bigint, @page_size::integer);

-- name: PageOfMemberships :many
SELECT principal::text, source::text
FROM authz._list_memberships(@tenant::text, @of_group::text, nullif(@of_member::text, ''), @after::text, @page_size::integer);

-- name: PageOfScopes :many
SELECT scope::text, has_children::boolean, assigned::bigint
FROM authz._list_scopes(@tenant::text, nullif(@parent::text, ''), @leaf::text, @search::text, @found::text[], @after::text, @page_size::integer);

-- name: PageOfGrants :many
SELECT permission::text, description::text, coalesce(role, '')::text AS role, conditions::text[], with_roles::text[]
FROM authz._list_grants(@tenant::text, @roles::text[], @after::text, @page_size::integer);

-- name: PageOfAudit :many
SELECT id::bigint, at::timestamptz, coalesce(action, '')::text AS action, coalesce(actor, '')::text AS actor, coalesce(credential, '')::text AS credential,
    coalesce(database_role, '')::text AS database_role, old_value::jsonb, new_value::jsonb
FROM authz._list_audit(@tenant::text, nullif(@about::text, ''), nullif(@of_action::text, ''), sqlc.narg(since)::timestamptz,
    nullif(@after::bigint, 0), @page_size::integer, sqlc.narg(reach)::integer);

-- name: PageOfHolders :many
SELECT principal::text, roles::text[]
FROM authz._who_can(@tenant::text, @permission::text, nullif(@scope::text, ''), false, @after::text, @page_size::integer);

-- name: PrincipalStatus :one
SELECT authz._status_for_reader(@tenant::text, @principal::text)::text;

-- name: PageOfTenants :many
SELECT tenant FROM authz.tenants WHERE tenant > @after::text AND strpos(lower(tenant), lower(sqlc.arg(search)::text COLLATE "C")) > 0 ORDER BY tenant LIMIT @page_size::integer;

-- name: AppliedModel :one
SELECT document::text FROM authz.model;

-- name: ProtectedTables :many
SELECT name, table_name::text, coalesce(key_column, '')::text AS key_column, coalesce(rls ->> 'select', '')::text AS permission,
    coalesce((SELECT g.name FROM authz.generated_objects g, parse_ident(r.table_name) AS t
        WHERE g.kind = 'view' AND g.name = format('%I.%I', t[1], t[2] || '_masked')), '')::text AS masked_view
FROM authz.resources r WHERE name <> '' AND table_name IS NOT NULL ORDER BY name;
