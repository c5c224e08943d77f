-- Documents of one tenant, with an index for each kind of search, and an unprotected copy.
CREATE EXTENSION pg_trgm;
CREATE TABLE orgs (id bigint PRIMARY KEY);
INSERT INTO orgs VALUES (1);

CREATE TABLE documents (org_id bigint, id bigint, title text COLLATE "C", words tsvector, labels jsonb, PRIMARY KEY (org_id, id));
INSERT INTO documents
SELECT 1, n, md5(n::text), to_tsvector('simple', 'report w' || n), jsonb_build_object('serial', n) FROM generate_series(1, 200000) AS n;
CREATE INDEX ON documents (org_id, title);
CREATE INDEX ON documents USING gin (title gin_trgm_ops);
CREATE INDEX ON documents USING gin (words);
CREATE INDEX ON documents USING gin (labels);

CREATE TABLE open_documents (LIKE documents INCLUDING ALL);
INSERT INTO open_documents TABLE documents;
