-- +goose Up
CREATE TABLE customers (
    org_id  bigint NOT NULL REFERENCES orgs ON DELETE CASCADE,
    id      bigint GENERATED ALWAYS AS IDENTITY (START WITH 1000),
    name    text NOT NULL,
    user_id text NOT NULL,
    PRIMARY KEY (org_id, id),
    FOREIGN KEY (org_id, user_id) REFERENCES users
);
CREATE INDEX ON customers (org_id, user_id);

-- Notes and watchers name a miner by its id alone, so that id is unique across
-- tenants. The database picks it, so no caller can probe for one.
CREATE TABLE miners (
    id             bigint GENERATED ALWAYS AS IDENTITY (START WITH 1000) PRIMARY KEY,
    org_id         bigint NOT NULL REFERENCES orgs ON DELETE CASCADE,
    site_id        bigint NOT NULL,
    name           text NOT NULL,
    owner_id       text,
    customer_id    bigint,
    tag            text NOT NULL DEFAULT '',
    security_class integer NOT NULL DEFAULT 1,
    has_alarm      boolean NOT NULL DEFAULT false,
    pool_url       text NOT NULL DEFAULT 'stratum+tcp://pool.example.com',
    pool_password  text,
    FOREIGN KEY (org_id, site_id) REFERENCES sites,
    FOREIGN KEY (org_id, owner_id) REFERENCES users,
    FOREIGN KEY (org_id, customer_id) REFERENCES customers
);
CREATE INDEX ON miners (org_id, site_id);
CREATE INDEX ON miners (org_id, owner_id);
CREATE INDEX ON miners (org_id, customer_id);

CREATE TABLE miner_notes (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    miner_id bigint NOT NULL REFERENCES miners ON DELETE CASCADE,
    body     text NOT NULL
);
CREATE INDEX ON miner_notes (miner_id);

CREATE TABLE miner_watchers (
    miner_id bigint NOT NULL REFERENCES miners ON DELETE CASCADE,
    user_id  text NOT NULL,
    PRIMARY KEY (miner_id, user_id)
);
CREATE INDEX ON miner_watchers (user_id);

-- +goose Down
DROP TABLE miner_watchers, miner_notes, miners, customers;
