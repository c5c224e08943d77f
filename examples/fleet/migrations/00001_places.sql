-- PostgreSQL checks foreign and unique keys without row-level security. With
-- org_id in each, no row can point at, or collide with, another tenant's.

-- +goose Up
CREATE TABLE orgs (
    id   bigint GENERATED ALWAYS AS IDENTITY (START WITH 1000) PRIMARY KEY,
    name text NOT NULL
);

CREATE TABLE users (
    org_id bigint NOT NULL REFERENCES orgs ON DELETE CASCADE,
    id     text NOT NULL,
    name   text NOT NULL,
    PRIMARY KEY (org_id, id)
);

CREATE TABLE regions (
    org_id     bigint NOT NULL REFERENCES orgs ON DELETE CASCADE,
    id         bigint GENERATED ALWAYS AS IDENTITY (START WITH 1000),
    name       text NOT NULL,
    manager_id text,
    PRIMARY KEY (org_id, id),
    FOREIGN KEY (org_id, manager_id) REFERENCES users
);
CREATE INDEX ON regions (org_id, manager_id);

CREATE TABLE sites (
    org_id    bigint NOT NULL REFERENCES orgs ON DELETE CASCADE,
    id        bigint GENERATED ALWAYS AS IDENTITY (START WITH 1000),
    region_id bigint NOT NULL,
    name      text NOT NULL,
    PRIMARY KEY (org_id, id),
    FOREIGN KEY (org_id, region_id) REFERENCES regions
);
CREATE INDEX ON sites (org_id, region_id);

-- +goose Down
DROP TABLE sites, regions, users, orgs;
