package cache

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// Change is a row of the table authz.changes.
type Change struct{ Tenant, Subject string }

// A subject is a principal, or one of the last two.
const (
	EveryTenant = ""
	Everything  = ""
	TheTree     = "scopes"
)

// Subjects is what changed in one tenant.
type Subjects map[string]bool

// ByTenant groups changes for [Store.Evict].
func ByTenant(changes []Change) map[string]Subjects {
	grouped := make(map[string]Subjects)
	for _, change := range changes {
		if grouped[change.Tenant] == nil {
			grouped[change.Tenant] = make(Subjects)
		}
		grouped[change.Tenant][change.Subject] = true
	}
	return grouped
}

// Entry is a value that was read, and how long it holds.
type Entry[V any] struct {
	Value V
	// Tenant is the canonical key, as changes name it. Without one the value is
	// good only for the caller who read it.
	Tenant string
	Until  time.Time
}

// flight is a read that others may wait for. Its results are set before done closes.
type flight[V any] struct {
	done      chan struct{}
	entry     Entry[V]
	abandoned bool
}

// Store is a bounded map that reads what it lacks, once for all who ask at a time.
type Store[K comparable, V any] struct {
	config Config
	// looked is told of each lookup.
	looked func(ctx context.Context, hit bool)
	// read also returns a copy of the key, which pins none of the caller's memory.
	read    func(context.Context, K) (K, Entry[V], error)
	touches func(K, Subjects) bool

	mu       sync.Mutex
	entries  *simplelru.LRU[K, Entry[V]]
	byTenant map[string]map[K]struct{}
	// flights holds only those that no change has overtaken.
	flights                   map[K]*flight[V]
	hits, misses, invalidated uint64
}

// NewStore returns an empty store. touches says whether an entry goes when those subjects change in its tenant.
func NewStore[K comparable, V any](
	config Config, looked func(ctx context.Context, hit bool),
	read func(context.Context, K) (K, Entry[V], error), touches func(K, Subjects) bool,
) *Store[K, V] {
	s := &Store[K, V]{
		config: config, looked: looked, read: read, touches: touches,
		byTenant: make(map[string]map[K]struct{}), flights: make(map[K]*flight[V]),
	}
	// The one error is for a size under one.
	s.entries, _ = simplelru.NewLRU(config.MaxEntries, func(key K, gone Entry[V]) {
		delete(s.byTenant[gone.Tenant], key)
		if len(s.byTenant[gone.Tenant]) == 0 {
			delete(s.byTenant, gone.Tenant)
		}
	})
	return s
}

// Peek returns the entry only if it is held.
func (s *Store[K, V]) Peek(now time.Time, key K) (Entry[V], bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.held(now, key)
}

func (s *Store[K, V]) held(now time.Time, key K) (Entry[V], bool) {
	if found, ok := s.entries.Get(key); ok && now.Before(found.Until) {
		return found, true
	}
	return Entry[V]{}, false
}

// Get returns the value, and reads it first if need be.
func (s *Store[K, V]) Get(ctx context.Context, now time.Time, key K) (V, error) {
	s.mu.Lock()
	found, ok := s.held(now, key)
	if ok {
		s.hits++
	} else {
		s.misses++
	}
	s.mu.Unlock()

	s.looked(ctx, ok)
	if ok {
		return found.Value, nil
	}
	return s.fill(ctx, now, key)
}

// fill leads a flight, or joins one. A leader reads under its own context, so
// when it gives up, one of those who wait takes over.
func (s *Store[K, V]) fill(ctx context.Context, now time.Time, key K) (V, error) {
	s.mu.Lock()
	if found, ok := s.held(now, key); ok {
		s.mu.Unlock()
		return found.Value, nil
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
		if ahead.entry.Tenant != "" && now.Before(ahead.entry.Until) {
			return ahead.entry.Value, nil
		}
	case <-ctx.Done():
		var none V
		return none, ctx.Err()
	case <-time.After(s.config.MaxStaleness):
		// The leader's connection may be dead.
	}
	_, alone, err := s.read(ctx, key)
	return alone.Value, err
}

func (s *Store[K, V]) lead(ctx context.Context, key K, own *flight[V]) (V, error) {
	// Deferred, so that a panic leaves nobody waiting.
	defer func() { s.land(key, own) }()
	until := time.Now().Add(s.config.TTL)
	key, found, err := s.read(ctx, key)
	if err != nil {
		own.abandoned = ctx.Err() != nil
		return found.Value, err
	}
	if found.Until.IsZero() || until.Before(found.Until) {
		found.Until = until
	}
	own.entry = found
	return found.Value, nil
}

func (s *Store[K, V]) land(key K, landed *flight[V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(landed.done)
	if s.flights[key] != landed {
		return
	}
	delete(s.flights, key)
	s.entries.Remove(key)
	if tenant := landed.entry.Tenant; tenant != "" {
		s.entries.Add(key, landed.entry)
		if s.byTenant[tenant] == nil {
			s.byTenant[tenant] = make(map[K]struct{})
		}
		s.byTenant[tenant][key] = struct{}{}
	}
}

// Evict removes the entries that the changes touch, and keeps out those being read.
func (s *Store[K, V]) Evict(changes map[string]Subjects) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for tenant, changed := range changes {
		// Until a flight lands its canonical tenant is unknown, so it may be this one.
		maps.DeleteFunc(s.flights, func(key K, _ *flight[V]) bool { return s.touches(key, changed) })
		if tenant != EveryTenant {
			s.evictAmong(s.byTenant[tenant], changed)
			continue
		}
		for _, keys := range s.byTenant {
			s.evictAmong(keys, changed)
		}
	}
}

func (s *Store[K, V]) evictAmong(keys map[K]struct{}, changed Subjects) {
	for key := range keys {
		if s.touches(key, changed) {
			s.entries.Remove(key)
			s.invalidated++
		}
	}
}

// Tenants lists those that have entries.
func (s *Store[K, V]) Tenants() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.byTenant))
}

// Counts are a store's totals, and the number of entries that it holds now.
type Counts struct {
	Hits, Misses, Invalidated uint64
	Held                      int
}

// Counts returns them as of one moment.
func (s *Store[K, V]) Counts() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Counts{s.hits, s.misses, s.invalidated, s.entries.Len()}
}
