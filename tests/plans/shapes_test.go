package plans

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/authztest"
)

// Each table that is read has 20,000 rows. Org 1 seats 1,250 people, spread over all ids, and org 7 seats 10.
const officeTables = `
	CREATE TABLE orgs (id bigint PRIMARY KEY);
	CREATE TABLE teams (id bigint PRIMARY KEY, org_id bigint);
	CREATE TABLE papers (id bigint PRIMARY KEY, team_id bigint);
	CREATE TABLE pages (id bigint PRIMARY KEY, paper_id bigint);
	CREATE TABLE people (id bigint PRIMARY KEY);
	CREATE TABLE seats (org_id bigint, user_id bigint, PRIMARY KEY (org_id, user_id));
	CREATE TABLE logins (id bigint PRIMARY KEY, org_id bigint, token text UNIQUE);
	CREATE INDEX ON teams (org_id);
	CREATE INDEX ON papers (team_id);
	CREATE INDEX ON pages (paper_id);
	CREATE INDEX ON seats (user_id);
	CREATE INDEX ON logins (org_id);

	INSERT INTO orgs SELECT generate_series(1, 200);
	INSERT INTO teams SELECT id, id FROM orgs;
	INSERT INTO papers SELECT n, 1 + n % 200 FROM generate_series(1, 2000) AS n;
	INSERT INTO pages SELECT n, 1 + n % 2000 FROM generate_series(1, 20000) AS n;
	INSERT INTO people SELECT generate_series(1, 20000);
	INSERT INTO seats SELECT CASE WHEN id % 16 = 0 THEN 1 WHEN id % 2000 = 7 THEN 7 ELSE 8 + id % 190 END, id FROM people;
	INSERT INTO logins SELECT n, 1 + n % 200, 't' || n FROM generate_series(1, 20000) AS n;`

const officeModel = `
version: 1
tenant: {table: orgs, key: id}
permissions: {work: [read]}
services: [login]
resources:
  team: {table: teams, key: id, tenant: org_id}
  paper: {table: papers, key: id, parent: {team: team_id}}
  page: {table: pages, key: id, parent: {paper: paper_id}, rls: {select: "work:read"}}
  seat: {table: seats, tenant: org_id}
  person:
    table: people
    key: id
    global: true
    rls: {select: "work:read"}
    through: [{resource: seat, column: user_id, permissions: ["work:read"], guarded: false}]
  login: {table: logins, key: id, tenant: org_id, rls: {select: "work:read"}}
roles:
  member: {permissions: ["work:read"]}
  greeter: {held_by: ["service:login"], permissions: ["work:read"]}
`

func TestNoShapeOfTableIsReadWholeForAFewRows(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	do := func(sql string) {
		_, err := db.Owner.Exec(t.Context(), sql)
		require.NoError(t, err)
	}
	do(officeTables + "GRANT SELECT ON pages, people, logins TO " + db.AppRole)
	db.Apply(t, officeModel)
	do("SELECT authz.assign(tenant, 'user:ana', 'member') FROM unnest('{1,7}'::text[]) AS tenant")
	do("ANALYZE")

	const (
		large, small = "act_as('1', 'user:ana')", "act_as('7', 'user:ana')"
		both, all    = "act_across_tenants('user:ana')", "act_across_tenants('service:login')"
		page         = "ORDER BY t.id LIMIT 50"
	)
	for _, c := range []struct {
		identity, table, rest string
		rows, mostRead        int
	}{
		{small, "pages", "WHERE id = 5", 1, 5},
		{small, "pages", page, 50, 200},
		{small, "pages", "", 100, 200},
		{large, "people", "WHERE id = 16", 1, 5},
		// To walk in order until the page is full reads 800. To list the tenant's people first would read 1,250.
		{large, "people", page, 50, 900},
		{small, "people", page, 10, 20},
		{small, "people", "", 10, 20},
		{all, "logins", "WHERE token = 't6'", 1, 5},
		{all, "logins", page, 50, 100},
		{both, "logins", "WHERE token = 't6'", 1, 5},
		{both, "logins", "", 200, 400},
	} {
		sql := "SELECT id::text FROM " + c.table + " t " + c.rest
		require.NoError(t, pgx.BeginFunc(t.Context(), db.App, func(tx pgx.Tx) error {
			_, err := tx.Exec(t.Context(), "SELECT authz."+c.identity)
			require.NoError(t, err)
			before := readSoFar(t, tx, c.table)
			assert.Len(t, texts(t, t.Context(), tx, sql, pgx.QueryExecModeExec), c.rows, "%s: %s", c.identity, sql)
			read := readSoFar(t, tx, c.table) - before
			assert.True(t, c.rows <= read && read <= c.mostRead, "%s: %s reads %d rows", c.identity, sql, read)
			return nil
		}))
	}
}
