CREATE TABLE orgs (id int PRIMARY KEY);
CREATE TABLE people (id int PRIMARY KEY, org_id int NOT NULL, name text NOT NULL, salary int NOT NULL);
CREATE SCHEMA care;
CREATE TABLE care."Chart" (id int PRIMARY KEY, org_id int NOT NULL, ward text NOT NULL, diagnosis text NOT NULL);
