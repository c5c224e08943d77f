package cache

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
)

func TestAClientSeesItsOwnWritesAtOnce(t *testing.T) {
	t.Parallel()
	r := newCacheRig(t, unheard)
	r.owner(`CREATE TABLE leavers (who text); GRANT INSERT ON leavers TO PUBLIC;
		CREATE FUNCTION see_out() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM dismiss(NEW.who); RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER see_out AFTER INSERT ON leavers INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION see_out()`)
	ctx := r.as("root")
	grant := authz.Assignment{Tenant: "1", Principal: "user:ana", Role: "viewer", Scope: "region:1"}
	exec := func(conn authz.Conn, sql string) error {
		_, err := conn.Exec(ctx, sql)
		return err
	}
	query := func(conn authz.Conn, sql string) error {
		rows, _ := conn.Query(ctx, sql)
		rows.Close()
		return rows.Err()
	}
	inTx := func(fn func(pgx.Tx) error) func() error { return func() error { return r.Tx(ctx, fn) } }
	// The answer is asked for again before the commit, so that catching up too early shows.
	adopted := func(commitOriginal bool) func() error {
		return func() error {
			original, err := r.pool.Begin(ctx)
			require.NoError(t, err)
			defer original.Rollback(ctx)
			tx, err := r.Adopt(ctx, original)
			require.NoError(t, err)
			if commitOriginal {
				tx = original
			}
			require.NoError(t, exec(tx, revokeAna))
			require.True(t, r.anaReads())
			return tx.Commit(ctx)
		}
	}

	for name, write := range map[string]func() error{
		"Admin":           func() error { return authz.NewAdmin(r.DB()).Revoke(ctx, grant) },
		"owner's Admin":   func() error { return authz.NewAdmin(r.db.Owner).Revoke(ctx, grant) },
		"Exec":            func() error { return exec(r.DB(), "SELECT 1, dismiss('user:ana')") },
		"Query":           func() error { return query(r.DB(), revokeAna) },
		"QueryRow":        func() error { return r.DB().QueryRow(ctx, revokeAna).Scan(nil) },
		"an own function": func() error { return query(r.DB(), "SELECT dismiss('user:ana')") },
		"a move":          func() error { return query(r.DB(), "UPDATE sites SET region_id = 2 WHERE id = 11 RETURNING id") },
		"a deletion":      func() error { return query(r.DB(), "WITH d AS (DELETE FROM sites WHERE id = 11) SELECT 1") },
		"a comment": func() error {
			return query(r.DB(), "SELECT /* app=fleet */ dismiss('user:ana') -- from the admin page")
		},
		"a column":           func() error { return query(r.DB(), "SELECT id, dismiss('user:ana') FROM sites WHERE id = 11") },
		"a deferred trigger": func() error { return query(r.DB(), "INSERT INTO leavers VALUES ('user:ana')") },
		"a row that cannot be scanned": func() error {
			require.Error(t, r.DB().QueryRow(ctx, revokeAna).Scan(new(int), new(int)))
			return nil
		},
		"CopyFrom": func() error {
			_, err := r.DB().CopyFrom(ctx, pgx.Identifier{"leavers"}, []string{"who"}, pgx.CopyFromRows([][]any{{"user:ana"}}))
			return err
		},
		"a column in Tx": inTx(func(tx pgx.Tx) error { return query(tx, "SELECT id, dismiss('user:ana') FROM sites WHERE id = 11") }),
		"a commit by hand": func() error {
			require.Error(t, r.Tx(ctx, func(tx pgx.Tx) error { return errors.Join(exec(tx, revokeAna+"; COMMIT"), errors.New("too late")) }))
			return nil
		},
		"WithTx of a bare transaction": func() error {
			return pgx.BeginFunc(ctx, r.pool, func(tx pgx.Tx) error {
				defer func() { require.True(t, r.anaReads()) }()
				return query(r.WithTx(tx).DB(), revokeAna)
			})
		},
		"Tx in a bare transaction": func() error {
			return pgx.BeginFunc(ctx, r.pool, func(tx pgx.Tx) error {
				defer func() { require.True(t, r.anaReads()) }()
				return r.WithTx(tx).Tx(ctx, func(tx pgx.Tx) error { return query(tx, revokeAna) })
			})
		},
		"a batch": func() error {
			batch := &pgx.Batch{}
			batch.Queue("SELECT 1")
			batch.Queue(revokeAna)
			return r.DB().SendBatch(ctx, batch).Close()
		},
		"Tx": inTx(func(tx pgx.Tx) error {
			defer func() { require.True(t, r.anaReads()) }()
			return query(tx, revokeAna)
		}),
		"a savepoint": inTx(func(tx pgx.Tx) error {
			defer func() { require.True(t, r.anaReads()) }()
			return r.WithTx(tx).Tx(ctx, func(tx pgx.Tx) error { return authz.NewAdmin(tx).Revoke(ctx, grant) })
		}),
		"WithTx":       inTx(func(tx pgx.Tx) error { return query(r.WithTx(tx).DB(), revokeAna) }),
		"Tx's Conn":    inTx(func(tx pgx.Tx) error { return exec(tx.Conn(), revokeAna) }),
		"Adopt":        adopted(false),
		"the original": adopted(true),
		"AdoptSQL": func() error {
			handle := stdlib.OpenDBFromPool(r.pool)
			defer handle.Close()
			tx, err := handle.BeginTx(ctx, nil)
			require.NoError(t, err)
			defer tx.Rollback()
			require.NoError(t, r.AdoptSQL(ctx, tx))
			_, err = tx.ExecContext(ctx, revokeAna)
			require.NoError(t, err)
			require.True(t, r.anaReads())
			return tx.Commit()
		},
	} {
		r.owner("INSERT INTO sites VALUES (11, 1, 1) ON CONFLICT (id) DO UPDATE SET region_id = 1; " + assignAna)
		r.sync()
		r.cacheAna()
		require.NoError(t, write(), name)
		assert.False(t, r.anaReads(), name)

		polls := r.polls.Load()
		r.anaReads()
		assert.LessOrEqual(t, r.polls.Load()-polls, int64(1), name)
	}
	polls := r.polls.Load()
	for range 50 {
		r.anaReads()
	}
	assert.LessOrEqual(t, r.polls.Load()-polls, int64(1), "transactions that have ended cost nothing more")
}

func TestOrdinaryQueriesCostTheCacheNoPoll(t *testing.T) {
	t.Parallel()
	r := newCacheRig(t, unheard)
	ctx, polls := r.as("ana"), r.polls.Load()
	const count = "-- name: Count :one\nSELECT count(*) FROM sites WHERE authz.can('site:read', 'site:' || id)"
	require.NoError(t, r.DB().QueryRow(ctx, count).Scan(nil))
	_, err := r.DB().Exec(ctx, "DELETE FROM sites WHERE false")
	require.NoError(t, err)
	_, err = r.DB().Exec(ctx, "INSERT INTO sites VALUES (14, 1, 1)")
	require.ErrorIs(t, err, authz.ErrDenied)
	require.NoError(t, r.Tx(ctx, func(tx pgx.Tx) error {
		return errors.Join(tx.QueryRow(ctx, count).Scan(nil), r.WithTx(tx).DB().QueryRow(ctx, count).Scan(nil),
			r.WithTx(tx).Require(ctx, "site:read", "site:11"))
	}))
	readOnly, err := r.pool.BeginTx(ctx, pgx.TxOptions{AccessMode: pgx.ReadOnly})
	require.NoError(t, err)
	defer readOnly.Rollback(ctx)
	_, err = r.Adopt(ctx, readOnly)
	require.NoError(t, err)

	r.cacheAna()
	assert.Equal(t, polls, r.polls.Load())
}

func TestUncommittedStateNeverEntersTheCache(t *testing.T) {
	t.Parallel()
	r := newCacheRig(t, unheard)
	ctx, undo := r.as("root"), errors.New("undo")
	require.ErrorIs(t, r.Tx(ctx, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "UPDATE sites SET region_id = 1 WHERE id = 13")
		require.NoError(t, err)
		require.NoError(t, authz.NewAdmin(tx).Assign(ctx, authz.Assignment{Tenant: "1", Principal: "user:bo", Role: "viewer"}))
		inside := r.WithTx(tx)
		require.NoError(t, inside.Require(r.as("bo"), "site:read", ""))
		require.NoError(t, inside.Require(r.as("ana"), "site:read", "site:13"))
		_, err = inside.Resolve(r.as("bo"))
		require.NoError(t, err)
		_, err = inside.Scope(ctx, "site:13")
		require.NoError(t, err)
		return undo
	}), undo)
	assert.False(t, r.reads(r.as("bo"), ""))
	assert.False(t, r.reads(r.as("ana"), "site:13"))
}

func TestAnOwnWriteIsSeenWhenThePollFails(t *testing.T) {
	t.Parallel()
	r := newCacheRig(t, unheard)
	r.cacheAna()
	r.owner("REVOKE EXECUTE ON FUNCTION authz._changes_since FROM " + r.db.AppRole)
	_, err := r.DB().Exec(r.as("root"), revokeAna)
	require.NoError(t, err)
	assert.False(t, r.anaReads())
	assert.EqualValues(t, 1, r.CacheStats().Bypasses)
}
