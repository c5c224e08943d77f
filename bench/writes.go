package main

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"github.com/postern-authz/postern/authz"
)

type executor interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
}

// Both statements write the rows from id $1 on, $2 of them. New rows go to the technician's sites.
const (
	insertSQL = `INSERT INTO miners SELECT 1, n, (ARRAY[12, 512, 1512])[1 + n % 3], 'new', 'new-' || n, 0
		FROM generate_series($1::bigint, $1::bigint + $2::bigint - 1) AS n`
	insertOneSQL = `INSERT INTO miners VALUES (1, $1, 12, 'new', 'new', $2)`
	updateSQL    = `UPDATE miners SET security_class = security_class + 1 WHERE org_id = 1 AND id >= $1 AND id < $1::bigint + $2::bigint`
	updateOneSQL = `UPDATE miners SET security_class = security_class + $2 WHERE org_id = 1 AND id = $1`
)

// writing returns a contender that writes count rows a round, starting at the id that first gives.
func writing(ctx context.Context, on executor, sql string, count int64, first func(round int) int64) contender {
	return func(i int) (uint64, error) {
		tag, err := on.Exec(ctx, sql, first(i), count)
		if err == nil && tag.RowsAffected() != count {
			err = fmt.Errorf("wrote %d rows of %d", tag.RowsAffected(), count)
		}
		return 0, err
	}
}

func unprotected(sql string) string { return strings.Replace(sql, " miners ", " open_miners ", 1) }

// freshIDs sets aside a range of ids that no row has.
func (b *bench) freshIDs() int64 {
	b.idRanges++
	return b.idRanges * 100_000_000
}

func (b *bench) writes(ctx context.Context) error {
	comparison("Writes, against the unprotected table")
	if err := b.singleWrites(ctx); err != nil {
		return err
	}
	for _, name := range []string{"technician", "admin"} {
		if err := b.writePair(as(ctx, "user:"+name), "10,000 rows, "+name, "on", insertSQL, updateSQL, 10_000); err != nil {
			return err
		}
	}
	return b.throughput(ctx)
}

func (b *bench) singleWrites(ctx context.Context) error {
	for _, name := range []string{"technician", "admin"} {
		if err := b.writePair(as(ctx, "user:"+name), "1 row, "+name, "on", insertOneSQL, updateOneSQL, 1); err != nil {
			return err
		}
	}
	return b.writePair(as(ctx, "user:technician"), "1 row, technician, not waiting for the disk", "off", insertOneSQL, updateOneSQL, 1)
}

// writePair measures an insert, and then an update of the rows that it made.
func (b *bench) writePair(ctx context.Context, name, synchronous, insert, update string, count int64) error {
	progress("writing %s", name)
	pool, err := b.pool(ctx, b.AppURL, 1, "synchronous_commit="+synchronous)
	if err != nil {
		return err
	}
	defer pool.Close()
	client, err := b.clientOn(ctx, pool, authz.WithCache(authz.CacheConfig{}))
	if err != nil {
		return err
	}
	defer client.Close()

	base, rounds := b.freshIDs(), 0
	next := func(i int) int64 { rounds = i + 1; return base + int64(i)*count }
	took, err := raceOne(time.Second, writing(ctx, client.DB(), insert, count, next), writing(ctx, pool, unprotected(insert), count, next))
	if err != nil {
		return err
	}
	against("Insert "+name, took[0], took[1])

	again := func(i int) int64 { return base + int64(i%rounds)*count }
	took, err = raceOne(time.Second, writing(ctx, client.DB(), update, count, again), writing(ctx, pool, unprotected(update), count, again))
	if err == nil {
		against("Update "+name, took[0], took[1])
	}
	return err
}

// throughput inserts from many connections into one tenant, and samples how often one waits for a lock.
func (b *bench) throughput(ctx context.Context) error {
	table("Inserts a second into one tenant", "Connections", "Unprotected", "Postern", "Samples in which one of Postern's waited for a lock")
	for _, connections := range []int32{1, 8, 32} {
		progress("inserting from %d connections", connections)
		pool, err := b.pool(ctx, b.AppURL, connections)
		if err != nil {
			return err
		}
		client, err := b.clientOn(ctx, pool)
		if err != nil {
			return err
		}
		var open, protected load
		for range 3 {
			if err := open.add(ctx, b, pool, unprotected(insertOneSQL), connections); err != nil {
				return err
			}
			if err := protected.add(as(ctx, "user:technician"), b, client.DB(), insertOneSQL, connections); err != nil {
				return err
			}
		}
		row(fmt.Sprint(connections), open.rate(), protected.rate(), fmt.Sprintf("%d of %d", protected.waits, protected.samples))
		client.Close()
		pool.Close()
	}
	return nil
}

type load struct {
	rows           atomic.Int64
	elapsed        time.Duration
	samples, waits int
}

func (l *load) rate() string { return fmt.Sprintf("%.0f", float64(l.rows.Load())/l.elapsed.Seconds()) }

// add inserts for one second. Growing a table's file takes a lock with or without Postern, and is not counted.
func (l *load) add(ctx context.Context, b *bench, on executor, sql string, connections int32) error {
	base, start := b.freshIDs(), time.Now()
	running := func() bool { return time.Since(start) < time.Second }
	var group errgroup.Group
	for range connections {
		group.Go(func() (err error) {
			for err == nil && running() {
				_, err = on.Exec(ctx, sql, base+l.rows.Add(1), 0)
			}
			return err
		})
	}
	group.Go(func() error {
		for ; running(); time.Sleep(20 * time.Millisecond) {
			waiting, err := column[string](ctx, b.owner, "SELECT locktype FROM pg_locks WHERE NOT granted AND locktype <> 'extend'")
			if err != nil {
				return err
			}
			l.samples++
			l.waits += min(1, len(waiting))
		}
		return nil
	})
	err := group.Wait()
	l.elapsed += time.Since(start)
	return err
}
