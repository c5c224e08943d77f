package client

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
)

func TestNothingFollowsATransactionThatWasEndedByHand(t *testing.T) {
	s := newShop(t, "")
	s.everyWay(t, func(t *testing.T, client *authz.Client, pool *pgxpool.Pool) {
		lee := as(t, "lee")
		refusesAll := func(tx pgx.Tx, end string) {
			_, err := tx.Exec(lee, purge)
			require.ErrorIs(t, err, pgx.ErrTxClosed, end)
			require.ErrorIs(t, tx.QueryRow(lee, purge).Scan(), pgx.ErrTxClosed, end)
			require.ErrorIs(t, tx.SendBatch(lee, batchOf(purge)).Close(), pgx.ErrTxClosed, end)
			_, err = tx.CopyFrom(lee, pgx.Identifier{"lanes"}, []string{"id", "shop_id"}, pgx.CopyFromRows([][]any{{9, 2}}))
			require.ErrorIs(t, err, pgx.ErrTxClosed, end)
			_, err = client.WithTx(tx).DB().Exec(lee, purge)
			require.ErrorIs(t, err, pgx.ErrTxClosed, end)
		}
		for _, end := range append([]string{"COMMIT; BEGIN"}, endings...) {
			require.NoError(t, client.Tx(lee, func(tx pgx.Tx) error {
				run(t, tx.Conn(), end)
				refusesAll(tx, end)
				return nil
			}))

			original, err := pool.Begin(lee)
			require.NoError(t, err)
			adopted, err := client.Adopt(lee, original)
			require.NoError(t, err)
			run(t, original, end)
			refusesAll(adopted, end)
			require.NoError(t, original.Rollback(lee))
			refusesAll(adopted, end)
		}
		for _, end := range endings {
			require.ErrorIs(t, client.Tx(lee, func(tx pgx.Tx) error {
				return tx.SendBatch(lee, batchOf(end, purge)).Close()
			}), authz.ErrInvalid, end)
			require.ErrorIs(t, client.Tx(lee, func(tx pgx.Tx) error {
				return client.WithTx(tx).DB().SendBatch(lee, batchOf(end, purge)).Close()
			}), authz.ErrInvalid, end)
		}
		s.requireLanes(t, "1 2 3", "all")
	})
}

func TestATransactionIsUselessOnceItsConnectionIsBackInThePool(t *testing.T) {
	client, _ := connect(t, newShop(t, "").AppURL, nil, authz.WithCache(authz.CacheConfig{}))
	lee := as(t, "lee")
	var outer, inner pgx.Tx
	require.NoError(t, client.Tx(lee, func(tx pgx.Tx) (err error) {
		outer = tx
		inner, err = tx.Begin(lee)
		return err
	}))
	require.NoError(t, client.Tx(as(t, "bo"), func(pgx.Tx) error {
		for _, tx := range []pgx.Tx{outer, inner} {
			require.ErrorIs(t, tx.QueryRow(lee, laneIDs).Scan(nil), pgx.ErrTxClosed)
			require.ErrorIs(t, tx.Commit(lee), pgx.ErrTxClosed)
			require.ErrorIs(t, tx.Rollback(lee), pgx.ErrTxClosed)
			objects := tx.LargeObjects()
			_, err := objects.Create(lee, 0)
			require.ErrorIs(t, err, pgx.ErrTxClosed)
		}
		return nil
	}))
}

func TestAStepThatFailsIsUndoneWithItsIdentity(t *testing.T) {
	s := newShop(t, "")
	s.everyWay(t, func(t *testing.T, client *authz.Client, _ *pgxpool.Pool) {
		lee := as(t, "lee")
		require.NoError(t, client.Tx(lee, func(tx pgx.Tx) error {
			for way, step := range map[string]func(context.Context, func() error) error{
				"RunAs": func(ctx context.Context, fn func() error) error { return client.RunAs(ctx, tx, fn) },
				"Tx": func(ctx context.Context, fn func() error) error {
					return client.WithTx(tx).Tx(ctx, func(pgx.Tx) error { return fn() })
				},
			} {
				for failure, fail := range map[string]func(cancel func()) error{
					"an error":          func(func()) error { return errUndo },
					"a panic":           func(func()) error { panic(errUndo) },
					"a cancellation":    func(cancel func()) error { cancel(); return nil },
					"an ignored denial": func(func()) error { _, _ = tx.Exec(lee, "INSERT INTO lanes VALUES (9, 2)"); return nil },
				} {
					bo, cancel := context.WithCancel(as(t, "bo"))
					require.Error(t, recovered(func() error {
						return step(bo, func() error {
							require.Equal(t, "2", text(lee, t, tx, "DELETE FROM lanes WHERE id = 2 RETURNING id::text"), "%s before %s", way, failure)
							return fail(cancel)
						})
					}))
					cancel()
					require.Equal(t, "1", text(lee, t, tx, laneIDs), "%s after %s", way, failure)
				}
			}
			return nil
		}))
		s.requireLanes(t, "1 2 3", "all")
	})
}

func recovered(fn func() error) (err error) {
	defer func() {
		if cause, ok := recover().(error); ok {
			err = cause
		}
	}()
	return fn()
}

func TestRunAsKeepsTheWorkAndGivesTheIdentityBack(t *testing.T) {
	s := newShop(t, "")
	const whoAmI = "SELECT concat_ws(' ', current_user, current_setting('authz.tenant'), current_setting('authz.principal'), current_setting('authz.credential'))"
	key := text(t.Context(), t, s.Owner, "SELECT id FROM authz.create_credential('1', 'user:lee', 'key', $1)", `{"permissions": ["job:run"]}`)
	s.everyWay(t, func(t *testing.T, client *authz.Client, pool *pgxpool.Pool) {
		lee := authz.WithIdentity(t.Context(), authz.Identity{Tenant: "1", Principal: "user:lee", Credential: key})
		stranger := authz.WithIdentity(t.Context(), authz.Identity{Tenant: "2", Principal: "user:zed"})
		require.NoError(t, client.Tx(lee, func(tx pgx.Tx) error {
			before := text(lee, t, tx, whoAmI)
			require.NoError(t, client.RunAs(as(t, "bo"), tx, func() error {
				require.NoError(t, client.RunAs(stranger, tx, func() error {
					require.Empty(t, text(lee, t, tx, laneIDs))
					return nil
				}))
				_, err := tx.Exec(lee, "UPDATE lanes SET note = $1", t.Name())
				return err
			}))
			require.Equal(t, before, text(lee, t, tx, whoAmI))
			require.ErrorIs(t, client.RunAs(t.Context(), tx, nil), authz.ErrNoIdentity)

			require.NoError(t, client.WithTx(tx).Tx(as(t, "bo"), func(pgx.Tx) error { return nil }))
			require.Equal(t, "1 2", text(lee, t, tx, laneIDs), "a nested Tx that commits keeps its identity")
			return nil
		}))
		require.Equal(t, "1 2", text(lee, t, s.Owner, laneIDs+" WHERE note = $1", t.Name()))
		require.ErrorIs(t, pgx.BeginFunc(lee, pool, func(bare pgx.Tx) error { return client.RunAs(lee, bare, nil) }), authz.ErrInvalid)
	})
}

func TestAStepThatCannotBeUndoneEndsTheTransaction(t *testing.T) {
	client, _ := connect(t, newShop(t, "").AppURL, nil)
	lee := as(t, "lee")
	require.Error(t, client.Tx(lee, func(tx pgx.Tx) error {
		var open pgx.Rows
		require.ErrorIs(t, client.RunAs(as(t, "bo"), tx, func() error {
			open, _ = tx.Query(lee, laneIDs)
			return errUndo
		}), errUndo)
		open.Close()
		require.Error(t, tx.QueryRow(lee, laneIDs).Scan(nil))
		return nil
	}))
	require.Equal(t, "1", text(lee, t, client.DB(), laneIDs))
}
