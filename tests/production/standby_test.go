//go:build full

package production

import (
	"log/slog"
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

func TestAStandbyAnswersAsOfWhatItHasReplayed(t *testing.T) {
	t.Parallel()
	primary := newCluster(t)
	f := primary.newFleet(t)
	standby := primary.newStandby(t)
	control := pgtest.Pool(t, standby.url())
	replica := newClient(t, pgtest.Pool(t, atPort(t, f.AppURL, standby.port)),
		authz.WithCache(authz.CacheConfig{}), authz.WithLogger(slog.New(slog.DiscardHandler)))
	tom := as(t, user(1, "tom"))
	const miners = "SELECT count(*) FROM miners"

	f.decides(t, replica, "miners")
	filter, err := replica.Filter(tom, "miner", "fleet:write")
	must(t, err)
	equal(t, one[int](tom, t, replica.DB(), miners+" WHERE "+filter.SQL, filter.Args...), 50)
	findings, err := authz.NewAdmin(pgtest.Pool(t, atPort(t, f.OwnerURL, standby.port))).Doctor(t.Context())
	must(t, err)
	equal(t, len(findings), 0)
	_, err = replica.DB().Exec(tom, "DELETE FROM miners")
	equal(t, sqlState(err), "25006")

	eventually(t, "replay pauses", func() bool {
		return one[bool](t.Context(), t, control, "SELECT pg_get_wal_replay_pause_state() = 'paused' FROM pg_wal_replay_pause()")
	})
	f.run(t, `SELECT authz.revoke('1', 'user:tom', 'operator', 'site:11');
		SELECT authz.revoke_credential('1', id) FROM authz.list_credentials('1')`)
	revokedAt := one[string](t.Context(), t, f.Owner, "SELECT pg_current_wal_lsn()::text")
	fails(t, f.client.Require(tom, "fleet:read", "site:11"), authz.ErrDenied)
	// While it lags, the standby still honours the grant and the key.
	f.decides(t, replica, "miners")

	eventually(t, "the standby catches up", func() bool {
		return one[bool](t.Context(), t, control, "SELECT pg_last_wal_replay_lsn() >= $1::text::pg_lsn FROM pg_wal_replay_resume()", revokedAt)
	})
	fails(t, replica.Require(tom, "fleet:read", "site:11"), authz.ErrDenied)
	equal(t, one[int](tom, t, replica.DB(), miners), 0)
	_, err = replica.Authenticate(t.Context(), f.secret)
	fails(t, err, authz.ErrBadCredential)
	if stats := replica.CacheStats(); stats.Live || stats.Hits > 0 || stats.Snapshots > 0 {
		t.Errorf("the cache did not step aside: %+v", stats)
	}

	// After a failover, the same client writes and caches.
	primary.crash()
	equal(t, one[bool](t.Context(), t, control, "SELECT pg_promote()"), true)
	eventually(t, "the cache is live", func() bool { return replica.CacheStats().Live })
	writes(t, replica)
}
