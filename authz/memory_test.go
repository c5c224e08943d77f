package authz

import (
	"context"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/internal/lib/cache"
)

// answersRig is a cache with no feed, whose entries and clock a test sets by hand. All its questions share one slot.
type answersRig struct {
	*memory
	start time.Time
}

var (
	anaIn1   = Identity{Tenant: "1", Principal: "user:ana"}
	readSite = Question{"site:read", "site:11"}
)

func newAnswersRig() *answersRig {
	return &answersRig{&memory{
		client: &Client{shared: &shared{}}, answers: cache.NewAnswers[asked, Decision](cache.Config{}),
		snapshots: newStore[Identity, *Snapshot](touchesSnapshot), scopes: newStore[scopeKey, Scope](touchesScope),
	}, time.Now()}
}

type entryKey struct{}

// newStore reads each entry from the context that put makes.
func newStore[K comparable, V any](touches func(K, cache.Subjects) bool) *cache.Store[K, V] {
	read := func(ctx context.Context, key K) (K, cache.Entry[V], error) {
		return key, ctx.Value(entryKey{}).(cache.Entry[V]), nil
	}
	return cache.NewStore(cache.Config{MaxEntries: 100, TTL: 24 * time.Hour}, func(context.Context, bool) {}, read, touches)
}

func put[K comparable, V any](s *cache.Store[K, V], key K, value V, tenant string, until time.Time) {
	ctx := context.WithValue(context.Background(), entryKey{}, cache.Entry[V]{Value: value, Tenant: tenant, Until: until})
	_, _ = s.Get(ctx, until, key) // This read cannot fail.
}

// pushOut empties the stores as a lack of room would, which voids no answer.
func (r *answersRig) pushOut() {
	empty := newAnswersRig()
	r.snapshots, r.scopes = empty.snapshots, empty.scopes
}

func change(tenant, subject string) cache.Change {
	return cache.Change{Tenant: tenant, Subject: subject}
}

// putSnapshot caches an identity that may read sites at each of the scopes.
func (r *answersRig) putSnapshot(identity Identity, ttl time.Duration, scopes ...string) {
	snapshot := &Snapshot{
		identity: identity, tenant: identity.Tenant, marks: map[string]*mark{},
		catalog: &catalog{Permissions: []Permission{{Name: "site:manage"}, {Name: "site:read"}}},
	}
	reader := &role{Grants: map[string][]string{"site:read": {""}}}
	for _, scope := range scopes {
		snapshot.marks[scope] = &mark{holdings: []holding{{role: reader}}}
	}
	put(r.snapshots, identity, snapshot, identity.Tenant, r.start.Add(ttl))
}

func (r *answersRig) putScope(tenant string, ttl time.Duration, path ...string) {
	put(r.scopes, scopeKey{tenant, last(path)}, Scope{tenant, path}, tenant, r.start.Add(ttl))
}

func (r *answersRig) ask(after time.Duration, identity Identity, question Question) string {
	switch known := r.answer(r.start.Add(after), 0, identity, question); {
	case known == nil:
		return "unknown"
	case known.Value.Allowed:
		return "allowed"
	default:
		return "denied"
	}
}

func TestARememberedAnswerEndsWithTheFirstOfItsEntries(t *testing.T) {
	t.Parallel()
	for name, ttl := range map[string]struct{ snapshot, scope time.Duration }{
		"the snapshot": {time.Minute, time.Hour},
		"the scope":    {time.Hour, time.Minute},
	} {
		r := newAnswersRig()
		r.putSnapshot(anaIn1, ttl.snapshot, "")
		r.putScope("1", ttl.scope, "site:11")
		require.Equal(t, "allowed", r.ask(0, anaIn1, readSite), name)

		// With the entries pushed out, only the table can answer.
		r.pushOut()
		assert.Equal(t, "allowed", r.ask(time.Minute-1, anaIn1, readSite), name)
		assert.Equal(t, "unknown", r.ask(time.Minute, anaIn1, readSite), name)
	}
}

func TestAnEvictionReachesRememberedAnswers(t *testing.T) {
	t.Parallel()
	for _, changed := range []cache.Change{
		change("1", "user:ana"), change("1", cache.TheTree), change("1", cache.Everything),
		change(cache.EveryTenant, "user:ana"), change(cache.EveryTenant, cache.Everything),
	} {
		for _, pushedOut := range []bool{false, true} {
			r := newAnswersRig()
			r.putSnapshot(anaIn1, time.Hour, "region:1")
			r.putScope("1", time.Hour, "region:1", "site:11")
			require.Equal(t, "allowed", r.ask(0, anaIn1, readSite))
			if pushedOut {
				r.pushOut()
			}
			r.evict(changed)
			assert.Equal(t, "unknown", r.ask(0, anaIn1, readSite), "%+v, pushed out: %t", changed, pushedOut)
		}
	}
}

func TestQuestionsThatShareASlotKeepTheirOwnAnswers(t *testing.T) {
	t.Parallel()
	r := newAnswersRig()
	bo, anaIn2, anasKey := Identity{"1", "user:bo", ""}, Identity{"2", "user:ana", ""}, Identity{"1", "user:ana", "key"}
	r.putSnapshot(anaIn1, time.Hour, "site:11")
	for _, other := range []Identity{bo, anaIn2, anasKey} {
		r.putSnapshot(other, time.Hour)
	}
	r.putScope("1", time.Hour, "site:11")
	r.putScope("1", time.Hour, "site:12")
	r.putScope("2", time.Hour, "site:11")

	for _, rival := range []struct {
		identity Identity
		question Question
		want     string
	}{
		{bo, readSite, "denied"},
		{anaIn2, readSite, "denied"},
		{anasKey, readSite, "denied"},
		{anaIn1, Question{"site:manage", "site:11"}, "denied"},
		{anaIn1, Question{"site:read", "site:12"}, "denied"},
		{anaIn1, Question{"site:read", ""}, "denied"},
		{anaIn1, Question{"site:raed", "site:11"}, "unknown"},
		{Identity{}, readSite, "unknown"},
	} {
		require.Equal(t, "allowed", r.ask(0, anaIn1, readSite))
		assert.Equal(t, rival.want, r.ask(0, rival.identity, rival.question), "%+v", rival)
	}
}

func TestAnAnswerWorkedOutDuringAnEvictionDoesNotOutliveIt(t *testing.T) {
	t.Parallel()
	r := newAnswersRig()
	r.putSnapshot(anaIn1, time.Hour, "region:1")
	r.putScope("1", time.Hour, "region:1", "site:11")

	// The site moves, and the question comes when the eviction has begun but has not reached the scopes.
	unlocked, asked := r.snapshots, false
	r.snapshots = newStore[Identity, *Snapshot](func(Identity, cache.Subjects) bool {
		r.snapshots, asked = unlocked, true
		assert.Equal(t, "allowed", r.ask(0, anaIn1, readSite))
		return false
	})
	r.putSnapshot(anaIn1, time.Hour)
	r.evict(change("1", cache.TheTree))
	require.True(t, asked)
	assert.Equal(t, "unknown", r.ask(0, anaIn1, readSite))
}

func TestNoRememberedAnswerSurvivesAConcurrentChange(t *testing.T) {
	t.Parallel()
	r := newAnswersRig()
	const rounds = 2000
	site := func(round int64) string { return "site:" + strconv.FormatInt(round%3, 10) }
	for round := range int64(3) {
		r.putScope("1", time.Hour, site(round))
	}

	// In each round the one grant moves to the next site. A reader who sees no
	// round end while asking must not be allowed at the site that it has left.
	var (
		round   atomic.Int64
		readers sync.WaitGroup
	)
	for range 4 {
		readers.Go(func() {
			for began := round.Load(); began < rounds; began = round.Load() {
				r.ask(0, anaIn1, Question{"site:read", site(began)})
				if r.ask(0, anaIn1, Question{"site:read", site(began + 2)}) == "allowed" && round.Load() == began {
					t.Errorf("round %d saw the grant of the round before", began)
					return
				}
				runtime.Gosched()
			}
		})
	}
	for next := int64(1); next <= rounds; next++ {
		r.evict(change("1", anaIn1.Principal))
		r.putSnapshot(anaIn1, time.Hour, site(next))
		round.Store(next)
		assert.Equal(t, "allowed", r.ask(0, anaIn1, Question{"site:read", site(next)}))
		runtime.Gosched()
	}
	readers.Wait()
}
