-- 200 tables that are large enough to need an index, in one tenant of 100 sites.
CREATE TABLE orgs (id bigint PRIMARY KEY);
INSERT INTO orgs VALUES (1);
CREATE TABLE sites (org_id bigint, id bigint, PRIMARY KEY (org_id, id));
INSERT INTO sites SELECT 1, generate_series(1, 100);

DO $$
BEGIN
    FOR n IN 0..199 LOOP
        EXECUTE format('CREATE TABLE t%s (org_id bigint, id bigint, site_id bigint, PRIMARY KEY (org_id, id));
            INSERT INTO t%1$s SELECT 1, id, 1 + id %% 100 FROM generate_series(1, 2000) AS id;
            CREATE INDEX ON t%1$s (org_id, site_id)', n);
    END LOOP;
END
$$;
