-- name: Person :one
SELECT * FROM people_masked;

-- name: Chart :one
SELECT * FROM care."Chart_masked";

-- name: Can :one
SELECT authz.can($1);

-- name: Assignments :many
SELECT * FROM authz.list_assignments_of($1, $2);
