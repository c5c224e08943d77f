-- name: Doctor :many
SELECT code::text, object::text, problem::text, fix::text FROM authz.doctor();
