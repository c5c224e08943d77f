-- An application that keeps its own members and roles.
CREATE TABLE orgs (id serial PRIMARY KEY, name text);
CREATE TABLE people (id int PRIMARY KEY);
CREATE TABLE seats (
    id serial PRIMARY KEY,
    org_id int NOT NULL REFERENCES orgs ON DELETE CASCADE ON UPDATE CASCADE,
    user_id int NOT NULL REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE,
    role text, deleted_at timestamptz, ends_at timestamp, note text
);
CREATE TABLE teams (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE team_members (team_id int REFERENCES teams ON DELETE CASCADE, user_id int REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE boards (
    id serial PRIMARY KEY, org_id int NOT NULL REFERENCES orgs ON DELETE CASCADE ON UPDATE CASCADE,
    made_by int REFERENCES people ON DELETE SET NULL ON UPDATE CASCADE
);
CREATE TABLE cards (id int PRIMARY KEY, board_id int REFERENCES boards ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE board_teams (board_id int REFERENCES boards ON DELETE CASCADE ON UPDATE CASCADE, team_id int REFERENCES teams ON DELETE CASCADE);
CREATE TABLE ranks (id int PRIMARY KEY, org_id int, name text);
-- It names its boards as text and with no foreign key.
CREATE TABLE shares (org_id int, board text, user_id int REFERENCES people ON DELETE CASCADE ON UPDATE CASCADE, rank_id int) PARTITION BY LIST (org_id);
CREATE TABLE shares_1 PARTITION OF shares FOR VALUES IN (1);
CREATE TABLE shares_2 PARTITION OF shares FOR VALUES IN (2);
GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO {app};

INSERT INTO orgs (name) VALUES ('one'), ('two');
INSERT INTO people SELECT generate_series(1, 9);
INSERT INTO seats (org_id, user_id, role) VALUES (1, 1, 'OWNER'), (1, 2, 'ADMIN'), (1, 3, 'GUEST'), (1, 4, 'MAKER'), (2, 5, 'OWNER'), (2, 3, 'ADMIN');
INSERT INTO seats (org_id, user_id, role, deleted_at) VALUES (1, 7, 'ADMIN', now());
INSERT INTO teams VALUES (1, 1), (2, 2);
INSERT INTO team_members VALUES (1, 6);
INSERT INTO boards (org_id, made_by) VALUES (1, 4), (1, NULL), (2, NULL);
INSERT INTO cards VALUES (1, 1), (2, 2), (3, 3);
INSERT INTO board_teams VALUES (2, 1);
INSERT INTO ranks VALUES (1, NULL, 'viewer'), (2, 1, 'lockdown'), (3, 2, 'lead');
