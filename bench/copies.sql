-- Unprotected copies for hand-written queries, with the same rows in the same order and the same indexes.
CREATE TABLE open_sites AS TABLE sites;
ALTER TABLE open_sites ADD PRIMARY KEY (org_id, id);
CREATE INDEX ON open_sites (org_id, region_id);

CREATE TABLE open_miners (LIKE miners);
INSERT INTO open_miners TABLE miners;
ALTER TABLE open_miners ADD PRIMARY KEY (org_id, id);
CREATE INDEX ON open_miners (org_id, site_id);
CREATE INDEX ON open_miners (org_id, owner_id);
