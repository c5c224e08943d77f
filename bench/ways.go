package main

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authzsql"
	"github.com/postern-authz/postern/internal/rig/pgserver"
)

// sender runs a query and returns a digest of its rows.
type sender func(sql string, args ...any) (uint64, error)

func sendOn(ctx context.Context, on querier) sender {
	return func(sql string, args ...any) (uint64, error) { return digest(ctx, on, sql, args...) }
}

// sendInTx sends each query in a transaction of its own.
func sendInTx(ctx context.Context, inTx func(func(pgx.Tx) error) error) sender {
	return func(sql string, args ...any) (sum uint64, err error) {
		err = inTx(func(tx pgx.Tx) (err error) {
			sum, err = digest(ctx, tx, sql, args...)
			return err
		})
		return sum, err
	}
}

func sendInBareTx(ctx context.Context, pool *pgxpool.Pool) sender {
	return sendInTx(ctx, func(do func(pgx.Tx) error) error { return pgx.BeginFunc(ctx, pool, do) })
}

func sendBySQL(ctx context.Context, db *sql.DB) sender {
	return func(query string, args ...any) (uint64, error) {
		rows, err := db.QueryContext(ctx, query, args...)
		if err != nil {
			return 0, err
		}
		defer rows.Close()
		columns, err := rows.Columns()
		values, into, hash := make([]sql.RawBytes, len(columns)), make([]any, len(columns)), fnv.New64a()
		for i := range values {
			into[i] = &values[i]
		}
		count := 0
		for ; err == nil && rows.Next(); count++ {
			err = rows.Scan(into...)
			for _, value := range values {
				hash.Write(value)
			}
		}
		if err = cmp.Or(err, rows.Err()); err == nil && count == 0 {
			return 0, fmt.Errorf("no rows from %s", query)
		}
		return hash.Sum64(), err
	}
}

// way is one way to send a query with Postern, and the same way without it.
type way struct {
	name     string
	prepared bool
	ours     func(ctx context.Context, client *authz.Client, pool *pgxpool.Pool) func(caller) sender
	byHand   func(ctx context.Context, pool *pgxpool.Pool) sender
}

func throughDB(ctx context.Context, client *authz.Client, _ *pgxpool.Pool) func(caller) sender {
	return func(c caller) sender { return sendOn(c.context(ctx), client.DB()) }
}

func throughPool(ctx context.Context, pool *pgxpool.Pool) sender { return sendOn(ctx, pool) }

var ways = []way{
	{"`DB()`", true, throughDB, throughPool},
	{
		"`authzsql`, against database/sql", true,
		func(ctx context.Context, client *authz.Client, _ *pgxpool.Pool) func(caller) sender {
			db := authzsql.OpenDB(client)
			return func(c caller) sender { return sendBySQL(c.context(ctx), db) }
		},
		func(ctx context.Context, pool *pgxpool.Pool) sender {
			return sendBySQL(ctx, stdlib.OpenDBFromPool(pool))
		},
	},
	{
		"`Tx`, against a bare transaction", true,
		func(ctx context.Context, client *authz.Client, _ *pgxpool.Pool) func(caller) sender {
			return func(c caller) sender {
				ctx := c.context(ctx)
				return sendInTx(ctx, func(do func(pgx.Tx) error) error { return client.Tx(ctx, do) })
			}
		},
		sendInBareTx,
	},
	{"`DB()` with no prepared statements", false, throughDB, throughPool},
	{
		"`act_as` and an unprepared statement, against a bare transaction", false,
		func(ctx context.Context, _ *authz.Client, pool *pgxpool.Pool) func(caller) sender {
			return func(c caller) sender {
				return sendInTx(ctx, func(do func(pgx.Tx) error) error {
					return pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
						if _, err := tx.Exec(ctx, "SELECT authz.act_as($1, $2, $3)", c.identity.Tenant, c.identity.Principal, c.identity.Credential); err != nil {
							return err
						}
						return do(tx)
					})
				})
			}
		},
		sendInBareTx,
	},
}

func (b *bench) measureWay(ctx context.Context, w way, title string) ([]float64, error) {
	url, planModes := b.AppURL, []string{"auto", "force_custom_plan", "force_generic_plan"}
	if !w.prepared {
		url, planModes = pgserver.WithParameter(url, "default_query_exec_mode=exec"), []string{"auto", "force_custom_plan"}
	}
	pools := make([]*pgxpool.Pool, len(planModes))
	for i, mode := range planModes {
		var err error
		if pools[i], err = b.pool(ctx, url, 1, "plan_cache_mode="+mode); err != nil {
			return nil, err
		}
	}
	client, err := b.clientOn(ctx, pools[0])
	if err != nil {
		return nil, err
	}
	var byHand []sender
	for _, pool := range pools[1:] {
		byHand = append(byHand, w.byHand(ctx, pool))
	}
	return b.grid(title, w.ours(ctx, client, pools[0]), byHand)
}

// queries prints a grid for each way, and then their summary.
func (b *bench) queries(ctx context.Context, where string) error {
	var summary [][]string
	for _, w := range ways {
		ratios, err := b.measureWay(ctx, w, w.name+where)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		summary = append(summary, []string{w.name, times(geometricMean(ratios)), times(slices.Max(ratios))})
	}
	table("Over the first six callers"+where, "Way", "Geometric mean", "Worst")
	for _, cells := range summary {
		row(cells...)
	}
	return nil
}
