-- 10,000 tenants, of which the first has a tenth of the seats. The benchmark fills seats and its copy.
CREATE TABLE orgs (id bigint PRIMARY KEY);
CREATE TABLE tasks (id bigint PRIMARY KEY, org_id bigint NOT NULL, title text);
CREATE TABLE seats (id bigint PRIMARY KEY, org_id bigint NOT NULL, user_id bigint NOT NULL, role text NOT NULL, deleted_at timestamptz, visits int NOT NULL DEFAULT 0);
CREATE INDEX ON seats (org_id, user_id);
CREATE TABLE plain_seats (LIKE seats INCLUDING ALL);

INSERT INTO orgs SELECT generate_series(1, 10000);
INSERT INTO tasks SELECT n, 1 + n % 100, 'task ' || n FROM generate_series(1, 100000) AS n;
CREATE INDEX ON tasks (org_id, id);
