package authz

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// change is a row of the table authz.changes.
type change struct{ tenant, subject string }

// A subject is a principal, or one of the last two.
const (
	everyTenant = ""
	everything  = ""
	theTree     = "scopes"
)

// subjects is what changed in one tenant.
type subjects map[string]bool

type entry[V any] struct {
	value V
	// tenant is the canonical key, as changes name it. Without one the value is
	// good only for the caller who read it.
	tenant string
	until  time.Time
}

// flight is a read that others may wait for. Its results are set before done closes.
type flight[V any] struct {
	done      chan struct{}
	entry     entry[V]
	abandoned bool
}

// store is a bounded map that reads what it lacks, once for all who ask at a time.
type store[K comparable, V any] struct {
	config  CacheConfig
	observe Observer
	// read also returns a copy of the key, which pins none of the caller's memory.
	read    func(context.Context, K) (K, entry[V], error)
	touches func(K, subjects) bool

	mu       sync.Mutex
	entries  *simplelru.LRU[K, entry[V]]
	byTenant map[string]map[K]struct{}
	// flights holds only those that no change has overtaken.
	flights                   map[K]*flight[V]
	hits, misses, invalidated uint64
}

func newStore[K comparable, V any](
	config CacheConfig, observe Observer, read func(context.Context, K) (K, entry[V], error), touches func(K, subjects) bool,
) *store[K, V] {
	s := &store[K, V]{
		config: config, observe: observe, read: read, touches: touches,
		byTenant: make(map[string]map[K]struct{}), flights: make(map[K]*flight[V]),
	}
	// The one error is for a size that withDefaults refuses.
	s.entries, _ = simplelru.NewLRU(config.MaxEntries, func(key K, gone entry[V]) {
		delete(s.byTenant[gone.tenant], key)
		if len(s.byTenant[gone.tenant]) == 0 {
			delete(s.byTenant, gone.tenant)
		}
	})
	return s
}

// peek returns the entry only if it is held.
func (s *store[K, V]) peek(now time.Time, key K) (entry[V], bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.held(now, key)
}

func (s *store[K, V]) held(now time.Time, key K) (entry[V], bool) {
	if found, ok := s.entries.Get(key); ok && now.Before(found.until) {
		return found, true
	}
	return entry[V]{}, false
}

func (s *store[K, V]) get(ctx context.Context, now time.Time, key K) (V, error) {
	s.mu.Lock()
	found, ok := s.held(now, key)
	if ok {
		s.hits++
	} else {
		s.misses++
	}
	s.mu.Unlock()

	if ok {
		s.observe(ctx, Event{Kind: EventCacheHit})
		return found.value, nil
	}
	s.observe(ctx, Event{Kind: EventCacheMiss})
	return s.fill(ctx, now, key)
}

// fill leads a flight, or joins one. A leader reads under its own context, so
// when it gives up, one of those who wait takes over.
func (s *store[K, V]) fill(ctx context.Context, now time.Time, key K) (V, error) {
	s.mu.Lock()
	if found, ok := s.held(now, key); ok {
		s.mu.Unlock()
		return found.value, nil
	}
	ahead := s.flights[key]
	if ahead == nil {
		own := &flight[V]{done: make(chan struct{})}
		s.flights[key] = own
		s.mu.Unlock()
		return s.lead(ctx, key, own)
	}
	s.mu.Unlock()

	select {
	case <-ahead.done:
		if ahead.abandoned {
			return s.fill(ctx, now, key)
		}
		if ahead.entry.tenant != "" && now.Before(ahead.entry.until) {
			return ahead.entry.value, nil
		}
	case <-ctx.Done():
		var none V
		return none, ctx.Err()
	case <-time.After(s.config.MaxStaleness):
		// The leader's connection may be dead.
	}
	_, alone, err := s.read(ctx, key)
	return alone.value, err
}

func (s *store[K, V]) lead(ctx context.Context, key K, own *flight[V]) (V, error) {
	// Deferred, so that a panic leaves nobody waiting.
	defer func() { s.land(key, own) }()
	until := time.Now().Add(s.config.TTL)
	key, found, err := s.read(ctx, key)
	if err != nil {
		own.abandoned = ctx.Err() != nil
		return found.value, err
	}
	if found.until.IsZero() || until.Before(found.until) {
		found.until = until
	}
	own.entry = found
	return found.value, nil
}

func (s *store[K, V]) land(key K, landed *flight[V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(landed.done)
	if s.flights[key] != landed {
		return
	}
	delete(s.flights, key)
	s.entries.Remove(key)
	if tenant := landed.entry.tenant; tenant != "" {
		s.entries.Add(key, landed.entry)
		if s.byTenant[tenant] == nil {
			s.byTenant[tenant] = make(map[K]struct{})
		}
		s.byTenant[tenant][key] = struct{}{}
	}
}

func (s *store[K, V]) evict(changes map[string]subjects) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for tenant, changed := range changes {
		// Until a flight lands its canonical tenant is unknown, so it may be this one.
		maps.DeleteFunc(s.flights, func(key K, _ *flight[V]) bool { return s.touches(key, changed) })
		if tenant != everyTenant {
			s.evictAmong(s.byTenant[tenant], changed)
			continue
		}
		for _, keys := range s.byTenant {
			s.evictAmong(keys, changed)
		}
	}
}

func (s *store[K, V]) evictAmong(keys map[K]struct{}, changed subjects) {
	for key := range keys {
		if s.touches(key, changed) {
			s.entries.Remove(key)
			s.invalidated++
		}
	}
}

func (s *store[K, V]) tenants() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.byTenant))
}

// addCounts returns the number of entries.
func (s *store[K, V]) addCounts(stats *CacheStats) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats.Hits += s.hits
	stats.Misses += s.misses
	stats.Invalidated += s.invalidated
	return s.entries.Len()
}
