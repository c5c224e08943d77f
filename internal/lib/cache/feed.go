package cache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
)

const (
	// pollGap gathers a burst of notifications into one poll.
	pollGap        = 10 * time.Millisecond
	maxPollTimeout = 5 * time.Second
	retryDelay     = time.Second
	// listenerPing is how long a silent listener goes before its connection is tested.
	listenerPing = 15 * time.Second
)

var errStandby = errors.New("the server is a standby, which may lag")

// Owner is what a feed needs of the client that it serves.
type Owner struct {
	// Conn gives the way in which the client would send its own statements on a pool.
	Conn   func(*pgxpool.Pool) db.DBTX
	Evict  func(...Change)
	Failed func(context.Context, error)
	Logger *slog.Logger
}

// Feed follows the table authz.changes. Only a poll proves anything: a
// notification merely brings the next one forward.
type Feed struct {
	owner Owner
	// pool is the feed's own, so that it and the application never wait for each other.
	pool   *pgxpool.Pool
	config Config

	progress  atomic.Pointer[progress]
	listening atomic.Bool
	writes    ownWrites
	// notified and demanded each hold at most one pending call for a poll.
	notified, demanded chan struct{}
	// cursor belongs to whoever polls.
	cursor cursor

	stop    context.CancelFunc
	stopped <-chan struct{}
	workers sync.WaitGroup
}

// progress is what the polls so far have proved. It is immutable.
type progress struct {
	// until is MaxStaleness after the start of the last poll that succeeded.
	until time.Time
	// writes is the count of own writes at that start.
	writes uint64
	// failing is whether the latest poll failed.
	failing bool
	// superseded closes when the next poll ends.
	superseded chan struct{}
}

func (p *progress) vouchesAt(now time.Time) bool { return now.Before(p.until) }

// StartFeed polls once, and goes on in the background on connections configured as those of like.
func StartFeed(ctx context.Context, like *pgxpool.Pool, config Config, owner Owner) (*Feed, error) {
	poolConfig := like.Config()
	// Two are in use at most. The others are room for dead ones, which close slowly.
	poolConfig.MaxConns, poolConfig.MinConns, poolConfig.MinIdleConns = 4, 0, 0
	poolConfig.ConnConfig.Tracer, poolConfig.ConnConfig.OnNotification = nil, nil

	background, stop := context.WithCancel(context.Background())
	pool, err := pgxpool.NewWithConfig(background, poolConfig)
	if err != nil {
		stop()
		return nil, fmt.Errorf("configure the cache's connections: %w", err)
	}
	f := &Feed{
		owner: owner, pool: pool, config: config,
		notified: make(chan struct{}, 1), demanded: make(chan struct{}, 1), stop: stop, stopped: background.Done(),
	}
	f.progress.Store(&progress{superseded: make(chan struct{})})
	f.writes.byAdmins = adminWritesTo(pool)
	f.poll(ctx)
	f.workers.Go(func() { f.keepPolling(background) })
	if !config.PollOnly {
		f.workers.Go(func() { f.keepListening(background) })
	}
	return f, nil
}

// Close stops the feed, which vouches for nothing afterwards.
func (f *Feed) Close() {
	f.stop()
	f.workers.Wait()
	f.progress.Store(&progress{failing: true})
	f.pool.Close()
}

// IsLive reports whether a poll has succeeded within MaxStaleness.
func (f *Feed) IsLive() bool { return f.progress.Load().vouchesAt(time.Now()) }

// IsListening reports whether the feed has a connection on which LISTEN succeeded.
func (f *Feed) IsListening() bool { return f.listening.Load() }

// IsCaughtUp is [Feed.CatchUp] for a caller who will not wait.
func (f *Feed) IsCaughtUp() (time.Time, bool) {
	if f.writes.unsettled.Load() {
		return time.Time{}, false
	}
	wanted := f.writes.count()
	proved, now := f.progress.Load(), time.Now()
	return now, proved.writes >= wanted && proved.vouchesAt(now)
}

// CatchUp reports whether the cache may answer, and the time at which that held.
// If this client may have changed access, it first waits for a poll that starts later.
func (f *Feed) CatchUp(ctx context.Context) (time.Time, bool) {
	wanted := f.writes.toAwait()
	for {
		proved, now := f.progress.Load(), time.Now()
		if live := proved.vouchesAt(now); !live || proved.writes >= wanted {
			return now, live
		}
		if proved.failing {
			return now, false
		}
		ring(f.demanded)
		select {
		case <-proved.superseded:
		case <-f.stopped:
			return now, false
		case <-ctx.Done():
			return now, false
		}
	}
}

func ring(bell chan<- struct{}) {
	select {
	case bell <- struct{}{}:
	default:
	}
}

func (f *Feed) keepPolling(ctx context.Context) {
	for {
		interval := f.config.MaxStaleness / 4
		if f.progress.Load().failing {
			interval = min(interval, retryDelay)
		}
		select {
		case <-f.notified:
			select {
			case <-time.After(pollGap):
			case <-f.demanded:
			}
		case <-f.demanded:
		case <-time.After(interval):
		case <-ctx.Done():
			return
		}
		f.poll(ctx)
	}
}

// poll evicts first and vouches afterwards.
func (f *Feed) poll(ctx context.Context) {
	before := f.progress.Load()
	started, writes := time.Now(), f.writes.count()
	err := f.readChanges(ctx, started)

	after := &progress{until: before.until, writes: before.writes, failing: err != nil, superseded: make(chan struct{})}
	if err == nil {
		after.until, after.writes = started.Add(f.config.MaxStaleness), writes
	}
	f.progress.Store(after)
	close(before.superseded)

	if err != nil {
		f.report(ctx, "authz: the cache cannot poll for changes, and steps aside until it can", err, !before.failing)
	} else if before.failing {
		f.owner.Logger.InfoContext(ctx, "authz: the cache follows changes again")
	}
}

func (f *Feed) readChanges(ctx context.Context, started time.Time) error {
	ctx, cancel := context.WithTimeout(ctx, min(f.config.MaxStaleness, maxPollTimeout))
	defer cancel()
	// A name that the connection's encoding garbles is never cached, and must not stop the feed.
	rows, err := db.New(f.owner.Conn(f.pool)).ChangesSince(ctx, f.cursor.snapshot)
	switch {
	case err != nil:
		return err
	case len(rows) == 0:
		return errors.New("authz._changes_since returned no row")
	case rows[0].Standby:
		// A new connection may find the primary.
		f.pool.Reset()
		return errStandby
	}
	next, err := newCursor(rows[0].History, rows[0].Snapshot, started)
	if err != nil {
		return err
	}

	var changes []Change
	for _, row := range rows {
		if row.Changed {
			changes = append(changes, Change{row.Tenant, row.Subject})
		}
	}
	if f.cursor.snapshot != "" && !next.continues(f.cursor) {
		f.owner.Logger.InfoContext(ctx, "authz: the cache starts afresh, after a restore, a failover or a long gap")
		changes = []Change{{EveryTenant, Everything}}
	}
	f.owner.Evict(changes...)
	f.writes.settle(f.cursor, next)
	f.cursor = next
	return nil
}

func (f *Feed) keepListening(ctx context.Context) {
	for first := true; ; first = false {
		err := f.listen(ctx)
		wasListening := f.listening.Swap(false)
		f.report(ctx, "authz: the cache cannot listen for changes, and relies on polling", err, first || wasListening)
		select {
		case <-time.After(retryDelay):
		case <-ctx.Done():
			return
		}
	}
}

// listen returns only when it fails.
func (f *Feed) listen(ctx context.Context) error {
	conn, err := f.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	// Closed, so that polls do not inherit a connection on which notifications pile up.
	defer conn.Conn().Close(ctx)
	for {
		// Repeating LISTEN tests the connection and changes nothing.
		attempt, cancel := context.WithTimeout(ctx, maxPollTimeout)
		_, err := conn.Exec(attempt, "LISTEN authz_changes")
		cancel()
		if err != nil {
			return err
		}
		f.listening.Store(true)
		if err := f.relay(ctx, conn); err != nil {
			return err
		}
	}
}

// relay rings for what may have been missed so far, and then for each notification, until a ping is due.
func (f *Feed) relay(ctx context.Context, conn *pgxpool.Conn) error {
	wait, cancel := context.WithTimeout(ctx, listenerPing)
	defer cancel()
	for {
		ring(f.notified)
		if _, err := conn.Conn().WaitForNotification(wait); err != nil {
			if wait.Err() != nil {
				return ctx.Err()
			}
			return err
		}
	}
}

// report tells the observers of every failure, and the log of the first in a row.
func (f *Feed) report(ctx context.Context, message string, err error, isNews bool) {
	if ctx.Err() != nil {
		return
	}
	if isNews {
		f.owner.Logger.WarnContext(ctx, message, "error", err)
	}
	f.owner.Failed(ctx, err)
}
