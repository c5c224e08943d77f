-- name: LaneIDs :many
SELECT id FROM lanes ORDER BY id;

-- name: AddLane :one
INSERT INTO lanes (id, shop_id) VALUES ($1, $2) RETURNING *;
