package rules

import (
	"context"
	"database/sql"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

var errStop = errors.New("stop")

func TestCachedPlanServesEachCallerTheirOwnRows(t *testing.T) {
	eachQueryMode(t, fleet(t).AppURL, func(t *testing.T, pool *pgxpool.Pool) {
		client := newClient(t, pool)
		const query = "SELECT id FROM miners WHERE id > $1 ORDER BY id"
		// PL/pgSQL and pgx both change how they plan after five uses.
		for range 3 {
			for who, want := range map[authz.Identity]string{ana: "[1 2 3 4]", nia: "[1 2 4]", olga: "[1]", zed: "[5]"} {
				ctx := as(t, who)
				prints(t, ids(ctx, t, client.DB(), query, 0), want)
				prints(t, ids(ctx, t, pool, query, 0), "[]")
				filter, err := client.Filter(ctx, "miner", "miner:read")
				must(t, err)
				prints(t, ids(ctx, t, client.DB(), "SELECT id FROM miners WHERE "+filter.SQL+" ORDER BY id", filter.Args...), want)
			}
		}
		decisions, err := client.CheckBatch(as(t, tom), []authz.Question{{Permission: "miner:read", Scope: "miner:1"}, {Permission: "miner:read"}})
		must(t, err)
		prints(t, decisions, "[{true } {false }]")
		snapshot, err := client.Resolve(as(t, zed))
		must(t, err)
		prints(t, snapshot.Has("site:read", snapshot.Root()), "true")
	})
}

func TestIdentityEndsWithItsRequest(t *testing.T) {
	endings := map[string]func(context.Context, *authz.Client) error{
		"commit": func(ctx context.Context, c *authz.Client) error { return c.Tx(ctx, func(pgx.Tx) error { return nil }) },
		"rollback": func(ctx context.Context, c *authz.Client) error {
			return unless(c.Tx(ctx, func(pgx.Tx) error { return errStop }), errStop)
		},
		"panic": func(ctx context.Context, c *authz.Client) (err error) {
			defer func() {
				cause, _ := recover().(error)
				err = unless(cause, errStop)
			}()
			return c.Tx(ctx, func(pgx.Tx) error { panic(errStop) })
		},
		"cancellation between statements": func(ctx context.Context, c *authz.Client) error {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			return unless(c.Tx(ctx, func(pgx.Tx) error { cancel(); return nil }), context.Canceled)
		},
		"cancellation within a statement": func(ctx context.Context, c *authz.Client) error {
			ctx, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
			defer cancel()
			_, err := c.DB().Exec(ctx, "SELECT pg_sleep(0.5)")
			return unless(err, context.DeadlineExceeded)
		},
		"a failed statement": func(ctx context.Context, c *authz.Client) error {
			_, err := c.DB().Exec(ctx, "INSERT INTO regions VALUES (9, 1)")
			return unless(err, authz.ErrDenied)
		},
		"rows left unread": func(ctx context.Context, c *authz.Client) error {
			rows, err := c.DB().Query(ctx, minerIDs)
			rows.Close()
			return err
		},
		"a stray BEGIN": func(ctx context.Context, c *authz.Client) error {
			_, err := c.DB().Exec(ctx, "START TRANSACTION")
			return err
		},
	}
	eachQueryMode(t, fleet(t).AppURL, func(t *testing.T, pool *pgxpool.Pool) {
		client := newClient(t, pool)
		for name, end := range endings {
			t.Run(name, func(t *testing.T) {
				must(t, end(as(t, ana), client))
				prints(t, ids(t.Context(), t, pool, minerIDs), "[]")
			})
		}
	})
}

// unless returns an error unless err is the expected one.
func unless(err, expected error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return errors.Join(errors.New("expected "+expected.Error()), err)
}

func TestMissingOrMalformedIdentityDeniesWithoutAnError(t *testing.T) {
	f := fleet(t)
	const look = "; SELECT authz.can('miner:read'), (SELECT count(*) FROM miners), (SELECT count(*) FROM miner_notes), (SELECT count(*) FROM miners_masked)"
	f.hold(t, []rule{
		{"never set", nobody, "SELECT" + look, "f|0|0|0"},
		{"set by an earlier transaction", ana, "COMMIT; BEGIN" + look, "f|0|0|0"},
		{"NULLs", ana, "SELECT authz.act_as(NULL, NULL)" + look, "f|0|0|0"},
		{"a tenant that is no number", nobody, "SELECT authz.act_as('acme', 'user:ana')" + look, "f|0|0|0"},
		{"a tenant past bigint", nobody, "SELECT authz.act_as('99999999999999999999', 'user:ana')" + look, "f|0|0|0"},
		{"a principal of no kind", nobody, "SELECT authz.act_as('1', 'ana')" + look, "f|0|0|0"},
		{"an unknown credential", nobody, "SELECT authz.act_as('1', 'user:ana', 'x')" + look, "f|0|0|0"},
		{"another spelling of the tenant is the tenant", nobody, "SELECT authz.act_as('01', 'user:ana')" + look, "t|4|2|4"},
	})

	ctx := t.Context()
	_, err := f.client.Check(ctx, "miner:read", "")
	fails(t, err, authz.ErrNoIdentity)
	_, err = f.client.DB().Exec(ctx, minerIDs)
	fails(t, err, authz.ErrNoIdentity)
	_, err = f.client.DB().Query(ctx, minerIDs)
	fails(t, err, authz.ErrNoIdentity)
	fails(t, f.client.DB().QueryRow(ctx, minerIDs).Scan(), authz.ErrNoIdentity)
	fails(t, f.client.Tx(ctx, func(pgx.Tx) error { return nil }), authz.ErrDenied)
	filter, err := f.client.Filter(ctx, "miner", "miner:read")
	fails(t, err, authz.ErrNoIdentity)
	prints(t, filter.SQL, "FALSE")
}

func TestNewRefusesAConnectionOnWhichTheRulesWouldNotHold(t *testing.T) {
	f := build(t, fleetTables, fleetModel, fleetAccess)
	refuses := func(pool *pgxpool.Pool, want error) {
		t.Helper()
		_, err := authz.New(t.Context(), pool)
		fails(t, err, want)
	}
	refuses(nil, authz.ErrInvalid)
	refuses(f.Owner, authz.ErrBypassesRLS)
	refuses(pgtest.Pool(t, pgtest.SuperuserURL(t, f.OwnerURL)), authz.ErrBypassesRLS)
	refuses(pgtest.Pool(t, pgtest.Empty(t).AppURL), authz.ErrSchema)
	refuses(authztest.New(t).App, authz.ErrSchema)

	f.asSuperuser(t, "ALTER ROLE {app} BYPASSRLS")
	refuses(f.App, authz.ErrBypassesRLS)
	f.asSuperuser(t, "ALTER ROLE {app} NOBYPASSRLS; GRANT {owner} TO {app}")
	refuses(f.App, authz.ErrBypassesRLS)
	f.asSuperuser(t, "REVOKE {owner} FROM {app}")
	f.do(t, owner, "UPDATE authz.installation SET version = version - 1")
	refuses(f.App, authz.ErrSchema)
}

func TestWithRoleBindsTheOwnersLoginForOneRequestAtATime(t *testing.T) {
	f := build(t, fleetTables, fleetModel, fleetAccess)
	f.asSuperuser(t, "GRANT {app} TO {owner}")
	eachQueryMode(t, f.OwnerURL, func(t *testing.T, pool *pgxpool.Pool) {
		client, ctx := newClient(t, pool, authz.WithAppRole(f.AppRole)), as(t, tom)
		prints(t, ids(ctx, t, client.DB(), minerIDs), "[1]")
		fails(t, client.Require(ctx, "miner:read", "miner:2"), authz.ErrDenied)
		fails(t, client.Tx(ctx, func(tx pgx.Tx) error {
			prints(t, ids(ctx, t, tx, minerIDs), "[1]")
			_, err := tx.Exec(ctx, "SELECT authz.assign('1', 'user:tom', 'owner')")
			return err
		}), authz.ErrDenied)
		prints(t, ids(ctx, t, pool, minerIDs), "[1 2 3 4 5]")
	})
}

func TestTransactions(t *testing.T) {
	f := fleet(t)
	t.Run("options reach the database", func(t *testing.T) {
		options := pgx.TxOptions{IsoLevel: pgx.Serializable, AccessMode: pgx.ReadOnly}
		must(t, f.client.TxWithOptions(as(t, tom), options, func(tx pgx.Tx) error {
			got, err := outcome(t.Context(), tx, "SELECT current_setting('transaction_isolation'), current_setting('transaction_read_only'), id FROM miners")
			prints(t, got, "serializable|on|1")
			return err
		}))
	})
	t.Run("Adopt gives the caller's own an identity", func(t *testing.T) {
		tx, err := f.client.Adopt(as(t, tom), f.begin(t, nobody, ""))
		must(t, err)
		prints(t, ids(t.Context(), t, tx, minerIDs), "[1]")
	})
	t.Run("Adopt refuses the owner's", func(t *testing.T) {
		_, err := f.client.Adopt(as(t, tom), f.begin(t, owner, ""))
		fails(t, err, authz.ErrBypassesRLS)
	})
	t.Run("AdoptSQL gives a database/sql one an identity", func(t *testing.T) {
		db, err := sql.Open("pgx", f.AppURL)
		must(t, err)
		defer db.Close()
		tx, err := db.Begin()
		must(t, err)
		defer tx.Rollback()
		must(t, f.client.AdoptSQL(as(t, nia), tx))
		var count int
		must(t, tx.QueryRow("SELECT count(*) FROM miners").Scan(&count))
		prints(t, count, "3")
		_, err = tx.Exec("INSERT INTO miners (id, org_id, site_id) VALUES (9, 1, 12)")
		fails(t, authz.Classify(err), authz.ErrDenied)
	})
	t.Run("WithTx sees what is not yet committed", func(t *testing.T) {
		ctx := as(t, tom)
		fails(t, f.client.Tx(ctx, func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, "INSERT INTO miners (id, org_id, site_id) VALUES (9, 1, 11)")
			must(t, err)
			must(t, f.client.WithTx(tx).Require(ctx, "miner:reboot", "miner:9"))
			fails(t, f.client.Require(ctx, "miner:reboot", "miner:9"), authz.ErrDenied)
			return errStop
		}), errStop)
		f.expect(t, tom, minerIDs, "1")
	})
	t.Run("a failure at commit reaches the reader of rows", func(t *testing.T) {
		f.do(t, owner, "ALTER TABLE miners ADD UNIQUE (org_id, tag) DEFERRABLE INITIALLY DEFERRED")
		const clash = "UPDATE miners SET tag = 'spare' WHERE id = 1 RETURNING id"
		rows, _ := f.client.DB().Query(as(t, ana), clash)
		_, listErr := pgx.CollectRows(rows, pgx.RowTo[int64])
		rows, _ = f.client.DB().Query(as(t, ana), clash)
		_, firstErr := pgx.CollectOneRow(rows, pgx.RowTo[int64])
		rowErr := f.client.DB().QueryRow(as(t, ana), clash).Scan(new(int64))
		prints(t, []bool{listErr != nil, firstErr != nil, rowErr != nil}, "[true true true]")
	})
}

// countingConn counts writes, of which pgx makes one for each round trip.
type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(data []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(data)
}

func TestEachQuestionTakesOneRoundTrip(t *testing.T) {
	var writes atomic.Int64
	config, err := pgxpool.ParseConfig(fleet(t).AppURL)
	must(t, err)
	config.MaxConns = 1
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	dial := config.ConnConfig.DialFunc
	config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		return countingConn{conn, &writes}, err
	}
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	must(t, err)
	t.Cleanup(pool.Close)

	client, ctx := newClient(t, pool), as(t, ana)
	for name, ask := range map[string]func() error{
		"DB":      func() error { return client.DB().QueryRow(ctx, minerIDs).Scan(new(int64)) },
		"Require": func() error { return client.Require(ctx, "miner:read", "miner:1") },
		"Resolve": func() error { _, err := client.Resolve(ctx); return err },
		"CheckBatch": func() error {
			_, err := client.CheckBatch(ctx, []authz.Question{{Permission: "miner:read"}, {Permission: "site:read", Scope: "site:11"}})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			must(t, ask()) // The first use prepares the statements.
			writes.Store(0)
			must(t, ask())
			prints(t, writes.Load(), "1")
		})
	}
}

func TestABatchCannotOpenATransactionThatWouldKeepTheIdentity(t *testing.T) {
	f := fleet(t)
	pool := onePool(t, f.AppURL, func(*pgx.ConnConfig) {})
	client := newClient(t, pool)
	for _, sql := range []string{"BEGIN", "start transaction", "/* a /* nested */ comment */ BEGIN", "-- a line\rBEGIN"} {
		batch := &pgx.Batch{}
		batch.Queue("SELECT 1")
		batch.Queue(sql)
		must(t, client.DB().SendBatch(as(t, ana), batch).Close())
		if left := ids(t.Context(), t, pool, minerIDs); len(left) > 0 {
			t.Errorf("after a batch with %q, the connection still shows %v", sql, left)
		}
	}
}
