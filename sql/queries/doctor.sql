-- name: Findings :many
SELECT code::text, object::text, problem::text, fix::text, severity::text, coalesce(accepted, '')::text AS accepted FROM authz.findings();
