//go:build full

package production

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/rig/pgserver"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

// storm sends requests for all tenants through one small pool, and checks each answer.
type storm struct {
	t      *testing.T
	pool   *pgxpool.Pool
	client *authz.Client

	requests, answered, cancelled, panicked, failed atomic.Int64
	// granted holds each identity whose grant was reported as committed, and abandoned each
	// whose transaction panicked.
	granted, abandoned sync.Map
}

var errHandler = errors.New("a handler's panic")

func TestFaultsShowNoForeignRowAllowNothingAndLoseNoGrant(t *testing.T) {
	t.Parallel()
	server := newCluster(t)
	f := server.newFleet(t)
	s := &storm{t: t, pool: pgtest.Pool(t, pgserver.WithParameter(f.AppURL, "pool_max_conns=2"))}
	s.client = newClient(t, s.pool, authz.WithCache(authz.CacheConfig{}), authz.WithLogger(slog.New(slog.DiscardHandler)))

	ctx, cancel := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	calm := func() { cancel(); callers.Wait() }
	defer calm()
	for seed := range uint64(12) {
		callers.Go(func() {
			for random := rand.New(rand.NewPCG(seed, 0)); ctx.Err() == nil; {
				s.request(ctx, random)
			}
		})
	}
	recovers := func() {
		goal := s.answered.Load() + 100
		eventually(t, "requests are answered", func() bool { return s.answered.Load() >= goal })
	}
	killed, crashes := 0, 0
	for ; crashes < 3; crashes++ {
		control := pgtest.Pool(t, server.url())
		for range 8 {
			recovers()
			killed += one[int](t.Context(), t, control, "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE usename = $1", f.AppRole)
		}
		recovers()
		server.crash()
		server.start(t)
	}
	recovers()
	calm()

	f.Owner.Reset()
	holds := func(grants *sync.Map, want bool) (count int64) {
		for key := range grants.Range {
			who := key.(authz.Identity)
			count++
			if one[bool](t.Context(), t, f.Owner, "SELECT authz.has_permission($1, $2, 'fleet:read')", who.Tenant, who.Principal) != want {
				t.Errorf("%v holds its grant: got %v", who, !want)
			}
		}
		return count
	}
	grants := holds(&s.granted, true)
	holds(&s.abandoned, false)
	t.Logf("%d requests: %d answered, %d cancelled, %d panicked, %d failed; %d grants kept; %d backends killed, %d crashes",
		s.requests.Load(), s.answered.Load(), s.cancelled.Load(), s.panicked.Load(), s.failed.Load(), grants, killed, crashes)
	if min(s.cancelled.Load(), s.panicked.Load(), s.failed.Load(), grants, int64(killed)) == 0 {
		t.Error("some kind of fault never happened")
	}
	f.decides(t, s.client, "miners")
	f.isSettled(t, fleetModel)
	eventually(t, "no connection is held", func() bool { return s.pool.Stat().AcquiredConns() == 0 })
}

func (s *storm) request(ctx context.Context, random *rand.Rand) {
	number := s.requests.Add(1)
	if random.IntN(4) == 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(random.Int64N(int64(100*time.Millisecond))))
		defer cancel()
	}
	tenant := 1 + random.IntN(12)
	tom := authz.WithIdentity(ctx, user(tenant, "tom"))
	var err error
	switch kind := random.IntN(10); kind {
	case 0, 1:
		err = s.grant(ctx, tenant, fmt.Sprint("hire", number), kind == 1)
	case 2, 3:
		err = s.check(tom, tenant, 1+random.IntN(2)*random.IntN(3))
	case 4:
		err = s.read(ctx, s.pool, tenant, 0)
	case 5, 6:
		err = s.client.Tx(tom, func(tx pgx.Tx) error { return s.read(tom, tx, tenant, 50) })
	case 7:
		err = s.read(authz.WithIdentity(ctx, user(tenant, "root")), s.client.DB(), tenant, 200)
	default:
		err = s.read(tom, s.client.DB(), tenant, 50)
	}
	switch {
	case err == nil:
		s.answered.Add(1)
	case errors.Is(err, errHandler):
		s.panicked.Add(1)
	case ctx.Err() != nil:
		s.cancelled.Add(1)
	case errors.Is(err, authz.ErrDenied):
		s.t.Errorf("a fault passes for a denial: %v", err)
	default:
		s.failed.Add(1)
		time.Sleep(20 * time.Millisecond) // Leaves a server that is starting some processor time.
	}
}

func (s *storm) read(ctx context.Context, conn authz.Conn, tenant, want int) error {
	rows, _ := conn.Query(ctx, "SELECT org_id FROM miners")
	var org, count int
	_, err := pgx.ForEachRow(rows, []any{&org}, func() error {
		if count++; org != tenant || count > want {
			s.t.Errorf("row %d is of tenant %d, for a caller with %d rows in tenant %d", count, org, want, tenant)
		}
		return nil
	})
	if err == nil && count != want {
		s.t.Errorf("got %d rows and no error, want %d", count, want)
	}
	return err
}

// check asks about a site, which the cache can answer for, and a miner, which it cannot. Tom has site 1 only.
func (s *storm) check(ctx context.Context, tenant, site int) error {
	for _, scope := range []string{fmt.Sprint("site:", tenant*10+site), fmt.Sprint("miner:", tenant*1000+site)} {
		allowed, err := s.client.Check(ctx, "fleet:write", scope)
		if allowed != (site == 1 && err == nil) {
			s.t.Errorf("%s: got %v, %v", scope, allowed, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *storm) grant(ctx context.Context, tenant int, id string, panics bool) (err error) {
	hire := user(tenant, id)
	defer func() {
		switch cause := recover(); {
		case cause == errHandler: //nolint:errorlint // It is the very value.
			s.abandoned.Store(hire, true)
			err = errHandler
		case cause != nil:
			panic(cause)
		case err == nil:
			s.granted.Store(hire, true)
		}
	}()
	ctx = authz.WithIdentity(ctx, user(tenant, "root"))
	return s.client.Tx(ctx, func(tx pgx.Tx) error {
		err := authz.NewAdmin(tx).Assign(ctx, authz.Assignment{Tenant: hire.Tenant, Principal: hire.Principal, Role: "operator"})
		if err == nil && panics {
			panic(errHandler)
		}
		return err
	})
}
