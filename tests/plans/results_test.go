package plans

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
)

// allowedIDs goes by Filter on the owner's connection, where no policy applies.
func (f *fixture) allowedIDs(t *testing.T, user string) []string {
	t.Helper()
	filter, err := f.client.Filter(f.as(t, user), "miner", "miner:read")
	require.NoError(t, err)
	return texts(t, t.Context(), f.Owner, "SELECT id::text FROM miners WHERE "+filter.SQL+" ORDER BY miners.id", filter.Args...)
}

func TestCallersWhoTakeTurnsOnOneConnectionEachGetTheirOwnRows(t *testing.T) {
	for _, l := range layouts {
		t.Run(l.name, func(t *testing.T) {
			f := newFixture(t, l)
			users, want := slices.Concat(wideCallers, narrowCallers), map[string][]string{}
			for _, user := range users {
				want[user] = f.allowedIDs(t, user)
			}
			for _, mode := range []pgx.QueryExecMode{
				pgx.QueryExecModeCacheStatement, pgx.QueryExecModeCacheDescribe, pgx.QueryExecModeDescribeExec,
				pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol,
			} {
				client := f.newClient(t, mode)
				for _, user := range slices.Concat(users, users) {
					ctx, page := f.as(t, user), want[user][:min(50, len(want[user]))]
					assert.Equal(t, page, texts(t, ctx, client.DB(), pageSQL+"; -- the end"), "%s, %s", user, mode)
					assert.Equal(t, []string{strconv.Itoa(len(want[user]))}, texts(t, ctx, client.DB(), countSQL), "%s, %s", user, mode)
					require.NoError(t, client.Tx(ctx, func(tx pgx.Tx) error {
						assert.Equal(t, page, texts(t, ctx, tx, pageSQL), "%s, %s, in a transaction", user, mode)
						return nil
					}))
				}
			}
			assert.True(t, slices.ContainsFunc(f.sent.take(), func(sql string) bool { return strings.Contains(sql, "/*authz:") }), "no statement had a token")
		})
	}
}

func TestAChangeOfAccessShowsInTheVeryNextStatement(t *testing.T) {
	f := newFixture(t, layouts[0])
	ctx := f.as(t, "changing")
	counts := map[string]func() int{
		"Query": func() int { return len(texts(t, ctx, f.client.DB(), "SELECT id::text FROM miners")) },
		"QueryRow": func() (count int) {
			require.NoError(t, f.client.DB().QueryRow(ctx, "SELECT count(*) FROM miners").Scan(&count))
			return count
		},
		"Exec": func() int {
			tag, err := f.client.DB().Exec(ctx, "UPDATE miners SET tag = tag WHERE id > 0")
			require.NoError(t, err)
			return int(tag.RowsAffected())
		},
		"a union that reads the table late": func() int {
			return len(texts(t, ctx, f.client.DB(), "SELECT n::text FROM generate_series(1, 5000) AS n UNION ALL SELECT id::text FROM miners")) - 5000
		},
		"SendBatch": func() (count int) {
			batch := &pgx.Batch{}
			batch.Queue("SELECT count(*) FROM miners").QueryRow(func(row pgx.Row) error { return row.Scan(&count) })
			require.NoError(t, f.client.DB().SendBatch(ctx, batch).Close())
			assert.Equal(t, "SELECT count(*) FROM miners", batch.QueuedQueries[0].SQL)
			return count
		},
		"Tx": func() (count int) {
			require.NoError(t, f.client.Tx(ctx, func(tx pgx.Tx) error { return tx.QueryRow(ctx, "SELECT count(*) FROM miners").Scan(&count) }))
			return count
		},
	}
	for way, count := range counts {
		for _, change := range []string{
			"assign('1', 'user:changing', 'operator', 'site:901')",
			"assign('1', 'user:changing', 'operator', 'miner:1')",
			"assign('1', 'user:changing', 'operator')",
			"assign('1', 'user:changing', 'lockdown', 'site:7')",
			"revoke('1', 'user:changing', 'operator')",
			"remove_principal('1', 'user:changing')",
		} {
			f.do(t, "SELECT authz."+change)
			assert.Equal(t, len(f.allowedIDs(t, "changing")), count(), "%s after %s", way, change)
			assert.Len(t, f.sent.take(), 1, "statements sent by %s after %s", way, change)
		}
	}
}

func TestAPartialIndexDoesNotHideAChangeOfAccess(t *testing.T) {
	f := newFixture(t, layouts[0])
	f.do(t, "INSERT INTO miners VALUES (1, 777777, NULL, NULL, 'spare')")
	const sql = "SELECT id::text FROM miners WHERE tag = 'spare'"
	assert.Empty(t, texts(t, f.as(t, "regional"), f.client.DB(), sql))
	f.do(t, "CREATE INDEX ON miners (tag) WHERE site_id IS NOT NULL; SELECT authz.assign('1', 'user:regional', 'operator', 'miner:777777')")
	assert.Equal(t, []string{"777777"}, texts(t, f.as(t, "regional"), f.client.DB(), sql))
}

func TestAViewThatReadsTheTableLateShowsAChangeOfAccess(t *testing.T) {
	f := newFixture(t, layouts[0])
	f.do(t, `CREATE VIEW summary WITH (security_invoker) AS
		SELECT n, CASE WHEN n > 2 THEN (SELECT count(*) FROM miners) ELSE 0 END AS miners FROM generate_series(1, 3) AS n;
		GRANT SELECT ON summary TO {app}`)
	const sql = "SELECT miners::text FROM summary"
	assert.Equal(t, []string{"0", "0", "3"}, texts(t, f.as(t, "guest"), f.client.DB(), sql))
	f.do(t, "SELECT authz.assign('1', 'user:guest', 'operator', 'site:901')")
	assert.Equal(t, []string{"0", "0", "32"}, texts(t, f.as(t, "guest"), f.client.DB(), sql))
}

func TestAFunctionGivesEachCallerTheirOwnRows(t *testing.T) {
	f := newFixture(t, layouts[0])
	f.do(t, "CREATE FUNCTION total() RETURNS bigint LANGUAGE plpgsql STABLE AS 'BEGIN RETURN (SELECT count(*) FROM miners); END'")
	for _, user := range []string{"guest", "admin", "technician"} {
		assert.Equal(t, []string{strconv.Itoa(len(f.allowedIDs(t, user)))},
			texts(t, f.as(t, user), f.client.DB(), "SELECT total()::text FROM miners LIMIT 1"), user)
		assert.Len(t, f.sent.take(), 1, user)
	}
}

func TestATransactionMayChangeItsIdentityByHand(t *testing.T) {
	f := newFixture(t, layouts[0])
	f.do(t, `SELECT authz.assign('2', 'user:other', 'operator');
		CREATE FUNCTION switch() RETURNS void LANGUAGE sql AS $$ SELECT authz.act_as('2', 'user:other') $$`)
	want := texts(t, t.Context(), f.Owner, countSQL+" WHERE org_id = 2")
	ctx := f.as(t, "admin")
	require.NoError(t, f.client.Tx(ctx, func(tx pgx.Tx) error {
		texts(t, ctx, tx, countSQL)
		_, err := tx.Exec(ctx, "SELECT switch()")
		assert.Equal(t, want, texts(t, ctx, tx, countSQL))
		return err
	}))

	other := authz.WithIdentity(t.Context(), authz.Identity{Tenant: "2", Principal: "user:other"})
	assert.Equal(t, want, texts(t, other, f.client.DB(), countSQL))
}

func TestWritersInOneTenantDoNotWaitForEachOther(t *testing.T) {
	f := newFixture(t, layouts[0])
	for n := range 2 {
		tx, err := f.Owner.Begin(t.Context())
		require.NoError(t, err)
		defer tx.Rollback(t.Context())
		id := strconv.Itoa(950 + n)
		_, err = tx.Exec(t.Context(), `SET LOCAL lock_timeout = '1s';
			INSERT INTO sites VALUES (1, `+id+`, 1);
			INSERT INTO miners VALUES (1, 800`+id+`, 7);
			UPDATE miners SET site_id = 8 WHERE org_id = 1 AND id = `+strconv.Itoa(1+n)+`;
			UPDATE sites SET region_id = 2 WHERE org_id = 1 AND id = `+id)
		require.NoError(t, err)
	}
}
