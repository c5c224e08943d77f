-- name: Findings :many
SELECT code::text, object::text, problem::text, fix::text, severity::text, coalesce(accepted, '')::text AS accepted FROM authz.findings();

-- name: DiffModel :one
SELECT authz.diff_model(sqlc.arg(model)::text::jsonb || jsonb_strip_nulls(jsonb_build_object('app_role', nullif(@app_role::text, ''))))::jsonb;
