-- No query here says who may run it, or filters by tenant. The policies do both.

-- name: ListSites :many
SELECT id, region_id, name FROM sites ORDER BY id;

-- name: ListMiners :many
SELECT id, site_id, name, tag, has_alarm, pool_url FROM miners ORDER BY id;

-- name: ListMinersAtSite :many
SELECT id, site_id, name, tag, has_alarm, pool_url FROM miners WHERE site_id = $1 ORDER BY id;

-- name: GetMiner :one
SELECT * FROM miners_masked WHERE id = $1;

-- name: CreateMiner :one
INSERT INTO miners (org_id, site_id, name, tag) VALUES ($1, $2, $3, $4) RETURNING id;

-- name: ImportMiners :copyfrom
INSERT INTO miners (org_id, site_id, name, tag) VALUES ($1, $2, $3, $4);

-- name: RenameMiner :execrows
UPDATE miners SET name = $2 WHERE id = $1;

-- name: SetMinerPool :execrows
UPDATE miners SET pool_url = $2 WHERE id = $1;

-- name: DeleteMiner :execrows
DELETE FROM miners WHERE id = $1;

-- name: ListNotes :many
SELECT * FROM miner_notes WHERE miner_id = $1 ORDER BY id;

-- name: AddNote :one
INSERT INTO miner_notes (miner_id, body) VALUES ($1, $2) RETURNING id;

-- name: ListUsers :many
SELECT id, name FROM users ORDER BY id;

-- name: RenameUser :execrows
UPDATE users SET name = $2 WHERE id = $1;

-- name: ListNames :many
SELECT reference::text, name::text
FROM (
    SELECT '' AS reference, name FROM orgs
    UNION ALL SELECT 'user:' || id, name FROM users
    UNION ALL SELECT 'region:' || id, name FROM regions
    UNION ALL SELECT 'site:' || id, name FROM sites
    UNION ALL SELECT 'miner:' || id, name FROM miners
) AS named
WHERE reference = ANY (@wanted::text[]) OR (reference <> '' AND strpos(lower(name), lower(nullif(@search::text, ''))) > 0)
ORDER BY lower(name) <> lower(@search::text), reference
LIMIT CASE WHEN @search::text <> '' THEN 100 END;
