-- The setting bench.scale multiplies rows, scopes and assignments. Hashes stand in for
-- random numbers, so every run builds the same data.
CREATE FUNCTION scale() RETURNS bigint LANGUAGE sql STABLE RETURN current_setting('bench.scale')::bigint;
CREATE FUNCTION pick(seed bigint, salt bigint, choices bigint) RETURNS bigint LANGUAGE sql IMMUTABLE
RETURN (hashint8extended(seed, salt) & 9223372036854775807) % choices;

-- Tenant 1 has half of everything. The other 99 share the rest.
CREATE FUNCTION tenant_of(n bigint) RETURNS bigint LANGUAGE sql IMMUTABLE
RETURN CASE WHEN n % 2 = 1 THEN 1 ELSE 2 + pick(n, 1, 99) END;
CREATE FUNCTION sites_in(tenant bigint) RETURNS bigint LANGUAGE sql STABLE
RETURN CASE WHEN tenant = 1 THEN 2000 ELSE 20 END * scale();

CREATE TABLE orgs (id bigint PRIMARY KEY);
INSERT INTO orgs SELECT generate_series(1, 100);

CREATE TABLE sites (org_id bigint NOT NULL, id bigint NOT NULL, region_id bigint, name text NOT NULL);
INSERT INTO sites SELECT o.id, n, (n - 1) / 100 + 1, 'Site ' || n FROM orgs o, generate_series(1, sites_in(o.id)) AS n;
ALTER TABLE sites ADD PRIMARY KEY (org_id, id);
CREATE INDEX ON sites (org_id, region_id);

CREATE TABLE regions (org_id bigint, id bigint, PRIMARY KEY (org_id, id));
INSERT INTO regions SELECT DISTINCT org_id, region_id FROM sites;

CREATE TABLE miners (
    org_id         bigint NOT NULL,
    id             bigint NOT NULL,
    site_id        bigint,
    owner_id       text,
    tag            text NOT NULL,
    security_class integer NOT NULL
);
INSERT INTO miners
SELECT tenant_of(n), n, 1 + pick(n, 2, sites_in(tenant_of(n))), 'o' || pick(n, 3, 5000 * scale()),
    'rack' || pick(n, 4, 10) || '-' || n, pick(n, 5, 5)
FROM generate_series(1, 1000000 * scale()) AS n;
ALTER TABLE miners ADD PRIMARY KEY (org_id, id);
CREATE INDEX ON miners (org_id, site_id);
CREATE INDEX ON miners (org_id, owner_id);
