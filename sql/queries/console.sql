-- name: Abilities :one
SELECT authz._abilities(@tenant::text)::text[];

-- name: Offers :one
SELECT scope::text, path::text[], leaves::text[], may_assign::boolean, rights::text[], roles::text[], attributes::text[], numeric_attributes::text[], conditions::text[], narrows::boolean
FROM authz._offers(@tenant::text, nullif(@scope::text, ''));

-- name: PageOfPrincipals :many
SELECT principal::text, roles::text[], scopes::text[], groups::text[], is_disabled::boolean, holders::text[], narrows::boolean[], starts::timestamptz[]
FROM authz._list_principals(@tenant::text, @prefixes::text[], @search::text, @found::text[], @after::text, @page_size::integer);

-- name: PageOfHoldings :many
SELECT id::bigint, holder::text, role::text, scope::text, is_platform::boolean, expires_at::timestamptz, starts_at::timestamptz, narrows::boolean, source::text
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
    coalesce(database_role, '')::text AS database_role, old_value::jsonb, new_value::jsonb, coalesce(through, '')::text AS through,
    by_provider::boolean, by_owner::boolean, coalesce(key_name, '')::text AS key_name, still_given::text[],
    coalesce(new_value ->> 'impersonator', old_value ->> 'impersonator', '')::text AS impersonator
FROM authz._tell_audit(sqlc.narg(tenant)::text, nullif(@about::text, ''), @whole::boolean, nullif(@of_action::text, ''), sqlc.narg(since)::timestamptz,
    nullif(@after::bigint, 0), @page_size::integer, sqlc.narg(reach)::integer);

-- name: PageOfKeys :many
SELECT id::text, principal::text, name::text, spec::jsonb, created_at::timestamptz, expires_at::timestamptz, revoked_at::timestamptz,
    last_used_at::timestamptz, status::text, gone::text[], is_stranded::boolean
FROM authz._list_keys(@tenant::text, nullif(@principal::text, ''), @search::text, @found::text[], @ended::boolean, @after::text, @page_size::integer);

-- name: PageOfRoleHolders :many
SELECT id::bigint, principal::text, scope::text FROM authz._list_role_holders(@tenant::text, @role::text, @after::bigint, @page_size::integer);

-- name: PageOfAccess :many
SELECT scope::text, rights::text[], reasons::jsonb, is_linked::boolean, coalesce(explanation, '{}')::jsonb AS explanation
FROM authz._list_access(@tenant::text, @principal::text, nullif(@permission::text, ''), @skipped::integer, @page_size::integer);

-- name: Givers :many
SELECT given::text, giver::text FROM authz._givers(@patterns::text[]);

-- name: Unusable :one
SELECT authz._unusable(@tenant::text, @principal::text, @patterns::text[], @within::text[], @tests::text[])::text[];

-- name: LeftOut :many
SELECT holder::text, members::text[] FROM authz._left_out(@tenant::text, @permission::text, nullif(@scope::text, ''), @holders::text[]);

-- name: PrincipalsCalled :many
SELECT principal::text, is_exact::boolean FROM authz._principals_called(@tenant::text, @prefixes::text[], @id::text);

-- name: BeginForm :exec
SELECT authz._begin_form(@tenant::text, @id::text, @permission::text, nullif(@scope::text, ''), @pinned::text[], nullif(@principal::text, ''),
    nullif(@role::text, ''), sqlc.narg(at)::timestamptz);

-- name: EndForm :one
SELECT authz._end_form(@tenant::text, @id::text, nullif(@role::text, ''), sqlc.arg(next)::text)::jsonb;

-- name: SentForm :one
SELECT effect::jsonb, next::text FROM authz._sent_form(@tenant::text, @id::text);

-- name: PageOfHolders :many
SELECT principal::text, roles::text[]
FROM authz._who_can(@tenant::text, @permission::text, nullif(@scope::text, ''), false, @after::text, @page_size::integer);

-- name: PrincipalStatus :one
SELECT authz._status_for_reader(@tenant::text, @principal::text)::text;

-- name: PageOfTenants :many
SELECT tenant FROM authz.tenants WHERE tenant > @after::text AND strpos(lower(tenant), lower(sqlc.arg(search)::text COLLATE "C")) > 0 ORDER BY tenant LIMIT @page_size::integer;

-- name: AppliedModel :one
SELECT document::text FROM authz.model;

-- The test is SQL that is true for the rows of the alias t that the current identity can select. Only the table
-- that is tested gets one.
-- name: ProtectedTables :many
SELECT own.name::text AS name, r.table_name::text AS table_name, coalesce(r.key_column, '')::text AS key_column, binding.level::text AS level,
    (CASE WHEN own.name <> @tested::text OR binding.level IN ('off', 'none') THEN 'true'
        WHEN binding.level = 'tenant' THEN authz._sql_in_sight(r, 't', false)
        ELSE authz._sql_allows(r, 't', r.rls ->> 'select', false) END)::text AS test,
    coalesce((SELECT g.name FROM authz.generated_objects g, parse_ident(r.table_name) AS t
        WHERE g.kind = 'view' AND g.name = format('%I.%I', t[1], t[2] || '_masked')), '')::text AS masked_view
FROM authz.resources r, LATERAL (SELECT coalesce(nullif(r.name, ''), '(tenant)') AS name) AS own,
    LATERAL (SELECT CASE WHEN authz._has_row_security(r) THEN authz._enforced_at(r) ELSE 'off' END AS level) AS binding
WHERE r.table_name IS NOT NULL ORDER BY r.table_name;
