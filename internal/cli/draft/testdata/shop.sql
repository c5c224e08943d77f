-- A table of each shape that applications have. A row's "of" is the tenant that should see it: 0 for both, NULL for neither.
CREATE TYPE rank AS ENUM ('OWNER', 'ADMIN', 'GUEST', 'BILLING_ADMIN');
CREATE TABLE countries (code text PRIMARY KEY);
CREATE TABLE jobs_done (id serial PRIMARY KEY);
CREATE TABLE prefs (id int PRIMARY KEY, sender_id int, of int);
CREATE TABLE users (id int PRIMARY KEY, password_hash text, last_shop_id int, of int);
CREATE TABLE shops (id int PRIMARY KEY, prefs_id int NOT NULL UNIQUE REFERENCES prefs, country text NOT NULL REFERENCES countries, owner_id int REFERENCES users, of int);
ALTER TABLE users ADD FOREIGN KEY (last_shop_id) REFERENCES shops;
CREATE TABLE sessions (token text PRIMARY KEY, user_id int NOT NULL REFERENCES users, of int);
CREATE TABLE "ShopMember" (
    "shopId" int NOT NULL REFERENCES shops, "userId" int NOT NULL REFERENCES users, role rank NOT NULL,
    status text NOT NULL DEFAULT 'active' CHECK (status IN ('invited', 'active')), "deletedAt" timestamptz, of int);
CREATE TABLE invitations (id int PRIMARY KEY, "shopId" int NOT NULL REFERENCES shops, user_id int NOT NULL REFERENCES users, role rank, of int);
CREATE TABLE senders (id int PRIMARY KEY, "shopId" int NOT NULL REFERENCES shops, of int);
ALTER TABLE prefs ADD FOREIGN KEY (sender_id) REFERENCES senders;
CREATE TABLE roles (id int PRIMARY KEY, name text, shop_id int REFERENCES shops, of int);
CREATE TABLE sender_members (sender_id int NOT NULL REFERENCES senders, user_id int NOT NULL REFERENCES users, role_id int REFERENCES roles, of int);
CREATE TABLE queue_items (id int PRIMARY KEY, shop_id int NOT NULL, of int);
CREATE TABLE queue_notes (queue_item_id int NOT NULL, of int);
CREATE TABLE payouts (id int PRIMARY KEY, payee int REFERENCES shops, user_id int, of int);
CREATE TABLE blobs (id int PRIMARY KEY, of int);
CREATE TABLE files (id int PRIMARY KEY, shop_id int NOT NULL REFERENCES shops, blob_id int NOT NULL REFERENCES blobs, of int);
CREATE TABLE visits (file_id int REFERENCES files, sender_id int REFERENCES senders, user_id int REFERENCES users, of int);
CREATE TABLE stamps (shop_id int REFERENCES shops, file_id int NOT NULL REFERENCES files, of int);
CREATE TABLE "APIToken" (id int PRIMARY KEY, shop_id int REFERENCES shops, of int);
CREATE TABLE labels (id int PRIMARY KEY, shop_id int REFERENCES shops, file_id int REFERENCES files, of int);
CREATE TABLE drafts (id int PRIMARY KEY, shop_id int REFERENCES shops ON DELETE SET NULL, of int);
CREATE TABLE readings (shop_id int NOT NULL, id int, at date, PRIMARY KEY (id, at), of int);
CREATE TABLE reading_notes (reading_id int NOT NULL, at date);
CREATE VIEW file_list AS SELECT of FROM files;
CREATE VIEW file_count AS SELECT of, count(*) FROM file_list GROUP BY of;
CREATE VIEW note_list AS SELECT * FROM reading_notes;
CREATE MATERIALIZED VIEW file_copy AS SELECT of FROM files;
CREATE SEQUENCE invoice_numbers;

INSERT INTO countries VALUES ('nz');
INSERT INTO users VALUES (1, '', NULL, 1), (2, '', NULL, 2), (3, '', NULL, 1), (4, '', NULL, 1), (5, '', NULL, 1), (6, '', NULL, 1), (7, '', NULL, 1), (8, '', NULL, 1);
INSERT INTO prefs VALUES (1, NULL, 1), (2, NULL, 2);
INSERT INTO shops VALUES (1, 1, 'nz', 1, 1), (2, 2, 'nz', 2, 2);
INSERT INTO sessions VALUES ('a', 1, NULL);
INSERT INTO "ShopMember" VALUES (1, 3, 'ADMIN', 'active', NULL, 1), (1, 4, 'GUEST', 'active', NULL, 1), (1, 5, 'ADMIN', 'invited', NULL, 1),
    (1, 6, 'ADMIN', 'active', now(), 1), (1, 7, 'BILLING_ADMIN', 'active', NULL, 1);
INSERT INTO invitations VALUES (1, 1, 2, 'ADMIN', 1);
INSERT INTO senders VALUES (1, 1, 1), (2, 2, 2), (3, 1, 1);
INSERT INTO roles VALUES (1, 'Owner', NULL, 0), (2, 'Reader', 2, 2);
INSERT INTO sender_members VALUES (1, 8, 1, 1);
INSERT INTO queue_items VALUES (1, 1, 1), (2, 2, 2);
INSERT INTO queue_notes VALUES (1, 1), (2, 2);
INSERT INTO payouts VALUES (1, 1, NULL, 1), (2, 2, 1, 2), (3, NULL, 2, NULL);
INSERT INTO blobs VALUES (1, 1), (2, 2), (3, NULL);
INSERT INTO files VALUES (1, 1, 1, 1), (2, 2, 2, 2);
INSERT INTO visits VALUES (1, NULL, NULL, 1), (NULL, 1, NULL, 1), (2, NULL, 1, 2);
INSERT INTO stamps VALUES (NULL, 1, 1), (2, 2, 2);
INSERT INTO "APIToken" VALUES (1, 1, 1), (2, NULL, NULL);
INSERT INTO labels VALUES (1, NULL, NULL, 0), (2, NULL, 1, 1), (3, NULL, 2, 2), (4, 1, NULL, 1);
INSERT INTO drafts VALUES (1, 1, 1), (2, NULL, NULL);
INSERT INTO readings VALUES (1, 1, now(), 1), (2, 2, now(), 2);
