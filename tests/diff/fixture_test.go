package diff

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/model"
)

// Folders nest, and are where roles are given. Each has a flagged doc and a plain one, and so has each root.
const tables = `
	CREATE TABLE orgs (id int PRIMARY KEY);
	CREATE TABLE folders (id int PRIMARY KEY, org int NOT NULL, parent int, maker text);
	CREATE TABLE docs (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, org int NOT NULL, folder int, flag boolean, price int);
	CREATE TABLE seats (org int NOT NULL, who text NOT NULL, role text NOT NULL, until timestamptz, active boolean DEFAULT true);
	CREATE TABLE crews (org int NOT NULL, who text NOT NULL, crew text NOT NULL, active boolean DEFAULT true);
	INSERT INTO orgs VALUES (1), (2);
	INSERT INTO folders VALUES (11, 1, NULL, NULL), (12, 1, 11, 'bo'), (13, 1, 12, NULL), (14, 1, NULL, 'cy'), (21, 2, NULL, 'al'), (22, 2, 21, NULL);
	INSERT INTO docs (org, folder, flag) SELECT * FROM (SELECT org, id FROM folders UNION SELECT id, NULL FROM orgs) AS f, unnest('{t,f}'::boolean[]) ORDER BY 1, 2, 3;`

const resources = `
version: 1
tenant: {table: orgs, key: id}
resources:
  folder: {table: folders, key: id, tenant: org, parent: {folder: parent}}
  doc: {table: docs, key: id, tenant: org, parent: {folder: folder}, rls: {select: "doc:read"}, conditions: {flagged: {where: flag}}}
`

type result struct {
	Same  bool
	Roles []struct {
		Role, Tenant              string
		Gains, Losses, Principals []string
		Count                     int
	}
	Rules []struct {
		Path          []string
		Before, After json.RawMessage
	}
	Warnings []string
}

func (r result) lines() []string {
	var lines []string
	for _, s := range r.Roles {
		lines = append(lines, fmt.Sprintf("%s in %q: +%s -%s %d %s", s.Role, s.Tenant, s.Gains, s.Losses, s.Count, s.Principals))
	}
	for _, rule := range r.Rules {
		lines = append(lines, fmt.Sprintf("%s: %s > %s", strings.Join(rule.Path, "."), rule.Before, rule.After))
	}
	return append(lines, r.Warnings...)
}

type querier interface {
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

func diffOf(t *testing.T, db *authztest.DB, conn querier, text string) (r result, err error) {
	t.Helper()
	parsed, err := model.Parse("model", []byte(text+"\napp_role: "+db.AppRole))
	require.NoError(t, err)
	return r, conn.QueryRow(t.Context(), "SELECT authz.diff_model($1)", parsed.JSON()).Scan(&r)
}

func exec(t *testing.T, db *authztest.DB, sql string, args ...any) {
	t.Helper()
	_, err := db.Owner.Exec(t.Context(), sql, args...)
	require.NoError(t, err)
}
