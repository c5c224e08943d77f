//go:build full

// Package replication tests what needs a server with settings of its own: logical
// replication and two-phase commit. Run it with make test-full.
package replication

import (
	"context"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/internal/rig/pgserver"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

func newFleet(t *testing.T) (*pgserver.Server, *pgserver.Database) {
	t.Helper()
	t.Parallel()
	server, err := pgserver.StartWith(t.Context(), map[string]string{"wal_level": "logical", "max_prepared_transactions": "2"})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Close()) })
	db, err := server.NewDatabase(t.Context())
	require.NoError(t, err)
	owner := pgtest.Pool(t, db.OwnerURL)
	defer owner.Close()
	require.NoError(t, fleet.Setup(t.Context(), owner, db.AppRole))
	require.NoError(t, fleet.Seed(t.Context(), owner))
	return server, db
}

func run(t *testing.T, pool *pgxpool.Pool, statements ...string) {
	t.Helper()
	for _, sql := range statements {
		_, err := pool.Exec(context.WithoutCancel(t.Context()), sql)
		require.NoError(t, err, sql)
	}
}

func value[T any](t *testing.T, pool *pgxpool.Pool, sql string) (got T) {
	t.Helper()
	require.NoError(t, pool.QueryRow(t.Context(), sql).Scan(&got))
	return got
}

// inCopy connects as url does, to the subscriber.
func inCopy(t *testing.T, url string) *pgxpool.Pool {
	t.Helper()
	config, err := pgxpool.ParseConfig(url)
	require.NoError(t, err)
	config.ConnConfig.Database += "_copy"
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	return pool
}

// answers has what some callers see under RLS, and what a check at a site tells each.
func answers(t *testing.T, client *authz.Client, tenant string) (all string) {
	t.Helper()
	for _, name := range []string{"ana", "tom", "ned", "gil"} {
		ctx := authz.WithIdentity(t.Context(), authz.Identity{Tenant: tenant, Principal: "user:" + name})
		rows, _ := client.DB().Query(ctx, "SELECT id FROM miners ORDER BY id")
		ids, err := pgx.CollectRows(rows, pgx.RowTo[int64])
		require.NoError(t, err)
		allowed, err := client.Check(ctx, "miner:read", "site:11")
		require.NoError(t, err)
		all += fmt.Sprintln(name, ids, allowed)
	}
	return all
}

func TestALogicalSubscriberGivesThePublishersAnswers(t *testing.T) {
	server, db := newFleet(t)
	run(t, pgtest.Pool(t, server.URL), fmt.Sprintf("CREATE DATABASE %s_copy TEMPLATE %[1]s", db.Name))
	publisher, subscriber, owner := pgtest.Pool(t, db.SuperuserURL), inCopy(t, db.SuperuserURL), pgtest.Pool(t, db.OwnerURL)
	run(t, publisher, "CREATE PUBLICATION everything FOR ALL TABLES", "SELECT pg_create_logical_replication_slot('copy', 'pgoutput')")
	// The subscriber starts with the schema alone.
	run(t, subscriber, `SET LOCAL session_replication_role = replica; TRUNCATE `+
		value[string](t, publisher, "SELECT string_agg(format('%I.%I', schemaname, tablename), ', ') FROM pg_publication_tables"),
		fmt.Sprintf("CREATE SUBSCRIPTION copy CONNECTION '%s' PUBLICATION everything WITH (create_slot = false)", db.SuperuserURL))
	t.Cleanup(func() { run(t, subscriber, "DROP SUBSCRIPTION copy") })

	const barrier = "SELECT max(name) FROM orgs WHERE id = 2"
	catchUp := func() {
		t.Helper()
		run(t, owner, "UPDATE orgs SET name = gen_random_uuid() WHERE id = 2")
		want := value[*string](t, owner, barrier)
		require.Eventually(t, func() bool {
			return value[bool](t, subscriber, "SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel") && assert.ObjectsAreEqual(want, value[*string](t, subscriber, barrier))
		}, 2*time.Minute, 20*time.Millisecond)
	}
	catchUp()

	source, err := authz.New(t.Context(), pgtest.Pool(t, db.AppURL))
	require.NoError(t, err)
	defer source.Close()
	replica, err := authz.New(t.Context(), inCopy(t, db.AppURL),
		authz.WithCache(authz.CacheConfig{}), authz.WithoutDenialLog(), authz.WithLogger(slog.New(slog.DiscardHandler)))
	require.NoError(t, err)
	defer replica.Close()

	before := answers(t, replica, "1")
	require.Equal(t, answers(t, source, "1"), before)
	for _, change := range []string{
		"SELECT authz.revoke('1', 'user:tom', 'technician', 'site:11')",
		"SELECT authz.add_member('1', 'user:gil', 'group:crew'), authz.assign('1', 'group:crew', 'viewer', 'region:1'), authz.assign('1', 'user:tom', 'viewer', 'miner:105')",
		"UPDATE sites SET region_id = 2 WHERE id = 11",
		"ALTER TABLE miners ALTER id RESTART WITH 900; UPDATE miners SET id = DEFAULT WHERE id = 105",
		"SELECT authz.assign('1', 'user:tom', 'viewer', 'miner:900', expires_at => '2001-01-01Z')",
		"DELETE FROM miners WHERE id = 900",
		"SELECT authz.disable_principal('1', 'user:ana')",
	} {
		run(t, owner, change)
		catchUp()
		after := answers(t, replica, "1")
		require.Equal(t, answers(t, source, "1"), after, change)
		require.NotEqual(t, before, after, change)
		before = after
	}

	// No publication can hold an unlogged table.
	require.Empty(t, value[[]string](t, owner, `
		SELECT ARRAY(
			SELECT c.relname::text FROM pg_class c
			WHERE c.relnamespace = 'authz'::regnamespace AND c.relkind = 'r' AND c.relpersistence = 'p' AND NOT EXISTS (
				SELECT FROM pg_index i
				WHERE i.indrelid = c.oid AND CASE c.relreplident WHEN 'd' THEN i.indisprimary ELSE i.indisreplident END
				  AND NOT EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum = ANY (i.indkey) AND a.attgenerated <> '')))`),
		"these tables have no replica identity that is published")
}

func TestTwoPhaseCommitWorksUnlessAccessChanges(t *testing.T) {
	_, db := newFleet(t)
	app, owner := pgtest.Pool(t, db.AppURL), pgtest.Pool(t, db.OwnerURL)
	const begin, prepare = "BEGIN; SELECT authz.act_as('1', 'user:ada');", "; PREPARE TRANSACTION 'work'"

	run(t, app, begin+"INSERT INTO sites (id, org_id, region_id, name) OVERRIDING SYSTEM VALUE VALUES (19, 1, 1, 'new'); UPDATE miners SET site_id = 19 WHERE id = 101"+prepare, "COMMIT PREPARED 'work'")
	require.False(t, value[bool](t, owner, "SELECT authz.has_permission('1', 'user:tom', 'miner:read', 'miner:101')"))
	require.Empty(t, value[[]string](t, owner, "SELECT authz.repair_mirror()"))

	for _, change := range []string{"SELECT authz.assign('1', 'user:tom', 'viewer')", "UPDATE sites SET region_id = 2 WHERE id = 19"} {
		_, err := app.Exec(t.Context(), begin+change+prepare)
		var refusal *pgconn.PgError
		require.ErrorAs(t, err, &refusal)
		require.Equal(t, "0A000", refusal.Code, refusal)
	}
	require.False(t, value[bool](t, owner, "SELECT authz.has_permission('1', 'user:tom', 'miner:read')"))
}
