package authz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"
)

// CacheConfig tunes [WithCache]. The zero value of each field is its default.
type CacheConfig struct {
	// MaxEntries is how many snapshots are kept, and how many scopes. The default is 10,000.
	MaxEntries int
	// TTL is how long an entry is kept if nothing changes. The default is 5 minutes.
	TTL time.Duration
	// MaxStaleness bounds how long a committed change can go unnoticed, whatever
	// fails. The cache polls four times in that span. The default is 2 seconds.
	MaxStaleness time.Duration
	// PollOnly turns off LISTEN, which a transaction pooler does not support.
	PollOnly bool
}

const (
	minStaleness = 10 * time.Millisecond
	// maxCacheKey keeps a caller's long text from filling the memory.
	maxCacheKey = 2048
)

func (c CacheConfig) withDefaults() (CacheConfig, error) {
	c.MaxEntries = cmp.Or(c.MaxEntries, 10_000)
	c.TTL = cmp.Or(c.TTL, 5*time.Minute)
	c.MaxStaleness = cmp.Or(c.MaxStaleness, 2*time.Second)
	switch {
	case c.MaxEntries < 0:
		return c, fmt.Errorf("%w: the cache's MaxEntries is negative", ErrInvalid)
	case c.TTL < 0:
		return c, fmt.Errorf("%w: the cache's TTL is negative", ErrInvalid)
	case c.MaxStaleness < minStaleness:
		return c, fmt.Errorf("%w: the cache's MaxStaleness is %v; the least is %v", ErrInvalid, c.MaxStaleness, minStaleness)
	}
	return c, nil
}

// WithCache answers checks, [Client.Resolve] and [Client.Scope] from memory where
// it can. To follow changes it opens two connections of its own, configured as
// the pool's are, which [Client.Close] closes. It has no effect on row-level security.
func WithCache(config CacheConfig) Option {
	return func(s *shared) { s.cacheConfig = &config }
}

// CacheStats describes the cache. The counts run from [New].
type CacheStats struct {
	// Hits and Misses count lookups of snapshots and scopes. A check makes one or two.
	Hits, Misses uint64
	// Bypasses counts the questions for which the cache stepped aside.
	Bypasses uint64
	// Invalidated counts the entries that were evicted for a change or by hand.
	Invalidated uint64
	// Snapshots and Scopes are the numbers held now.
	Snapshots, Scopes int
	// Live is whether the cache has proved itself within MaxStaleness.
	Live bool
	// Listening is whether it has a connection on which LISTEN succeeded.
	Listening bool
}

// CacheStats returns the zero value if the client has no cache.
func (c *Client) CacheStats() CacheStats {
	if c.cache == nil {
		return CacheStats{}
	}
	stats := CacheStats{
		Hits:      c.cache.answers.hits.Load(),
		Bypasses:  c.cache.bypasses.Load(),
		Live:      c.cache.feed.progress.Load().vouchesAt(time.Now()),
		Listening: c.cache.feed.listening.Load(),
	}
	stats.Snapshots = c.cache.snapshots.addCounts(&stats)
	stats.Scopes = c.cache.scopes.addCounts(&stats)
	return stats
}

// InvalidatePrincipal evicts a user's or a service's snapshots, in every tenant.
// Like the other two it reaches this client only; changes in the database need none of them.
func (c *Client) InvalidatePrincipal(principal string) {
	c.cache.evict(change{everyTenant, principal})
}

// InvalidateTenant evicts a tenant's snapshots and scopes.
func (c *Client) InvalidateTenant(tenant string) {
	if c.cache == nil {
		return
	}
	changes := []change{{tenant, everything}}
	for _, held := range append(c.cache.snapshots.tenants(), c.cache.scopes.tenants()...) {
		if unspelled(held) == unspelled(tenant) {
			changes = append(changes, change{held, everything})
		}
	}
	c.cache.evict(changes...)
}

// InvalidateAll empties the cache.
func (c *Client) InvalidateAll() { c.cache.evict(change{everyTenant, everything}) }

var keyPunctuation = strings.NewReplacer("-", "", "+", "", "{", "", "}", "")

// unspelled is the same for all the ways to write one integer or UUID. That it
// is the same for a few distinct keys too only evicts more.
func unspelled(key string) string {
	return strings.TrimLeft(keyPunctuation.Replace(strings.ToLower(strings.TrimSpace(key))), "0")
}

// cache holds snapshots and scopes for as long as its feed vouches for them.
type cache struct {
	// client works on the pool, never in a transaction.
	client    *Client
	feed      *feed
	snapshots *store[Identity, *Snapshot]
	scopes    *store[scopeKey, Scope]
	answers   answers
	bypasses  atomic.Uint64
}

// scopeKey is a scope as the caller wrote it.
type scopeKey struct{ tenant, reference string }

func newCache(ctx context.Context, client *Client, config CacheConfig) (*cache, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	c := emptyCache(client, config)
	if c.feed, err = startFeed(ctx, client, config, c.evict); err != nil {
		return nil, err
	}
	return c, nil
}

func emptyCache(client *Client, config CacheConfig) *cache {
	c := &cache{client: client}
	c.answers.size(config.MaxEntries)
	c.snapshots = newStore(config, client.observe, c.readSnapshot, func(identity Identity, changed subjects) bool {
		// A credential's limits hold paths. An assignment that moves is announced for its principal.
		return changed[everything] || changed[identity.Principal] || (changed[theTree] && identity.Credential != "")
	})
	c.scopes = newStore(config, client.observe, c.readScope, func(_ scopeKey, changed subjects) bool {
		return changed[everything] || changed[theTree]
	})
	return c
}

// cacheFor returns the cache if it may answer now, and the time by which to judge its entries.
func (c *Client) cacheFor(ctx context.Context, identity Identity) (*cache, time.Time) {
	if c.cache == nil || c.tx != nil || isFresh(ctx) || ctx.Err() != nil ||
		len(identity.Tenant)+len(identity.Principal)+len(identity.Credential) > maxCacheKey {
		return nil, time.Time{}
	}
	now, ok := c.cache.feed.catchUp(ctx)
	if !ok {
		c.cache.bypasses.Add(1)
		c.observe(ctx, Event{Kind: EventCacheBypass})
		return nil, now
	}
	return c.cache, now
}

// readSnapshot keeps nothing about a missing tenant, since the key under which
// its creation will be announced is not known.
func (c *cache) readSnapshot(ctx context.Context, identity Identity) (Identity, entry[*Snapshot], error) {
	identity = Identity{strings.Clone(identity.Tenant), strings.Clone(identity.Principal), strings.Clone(identity.Credential)}
	snapshot, standby, err := c.client.resolve(ctx, identity)
	if err != nil || standby {
		return identity, entry[*Snapshot]{value: snapshot}, err
	}
	return identity, entry[*Snapshot]{value: snapshot, tenant: snapshot.tenant, until: snapshot.validUntil}, nil
}

func (c *cache) readScope(ctx context.Context, key scopeKey) (scopeKey, entry[Scope], error) {
	scope, keepable, err := c.client.locate(ctx, key.tenant, key.reference)
	if !keepable || len(key.reference) > maxCacheKey {
		return key, entry[Scope]{value: scope}, err
	}
	return scopeKey{strings.Clone(key.tenant), strings.Clone(key.reference)}, entry[Scope]{value: scope, tenant: scope.tenant}, nil
}

// recall is the quick way through the cache, for when it has nothing to catch up with or to read.
func (c *Client) recall(ctx context.Context, question Question) (Decision, bool) {
	caller := callerFrom(ctx)
	if c.cache == nil || c.tx != nil || caller == nil || isFresh(ctx) || ctx.Err() != nil || c.cache.feed.writes.unsettled.Load() {
		return Decision{}, false
	}
	wanted := c.cache.feed.writes.count()
	if proved, now := c.cache.feed.progress.Load(), time.Now(); proved.writes >= wanted && proved.vouchesAt(now) {
		return c.cache.recall(ctx, now, caller, question)
	}
	return Decision{}, false
}

// decideCached writes the answers into decisions, or returns false if any of them takes the database.
func (c *Client) decideCached(ctx context.Context, identity Identity, questions []Question, decisions []Decision) (bool, error) {
	// Rows that are not mirrored move unannounced. The last catalog seen is enough
	// to tell, since the database has the last word on which scopes are kept.
	known := c.catalog.Load()
	oneScope := true
	for _, question := range questions {
		if known != nil && !known.mirrors(question.Scope) {
			return false, nil
		}
		oneScope = oneScope && question.Scope == questions[0].Scope
	}
	cache, now := c.cacheFor(ctx, identity)
	if cache == nil {
		return false, nil
	}
	snapshot, err := cache.snapshots.get(ctx, now, identity)
	if err != nil {
		return false, err
	}

	scope := snapshot.Root()
	for i, question := range questions {
		ok := true
		switch key := (scopeKey{identity.Tenant, question.Scope}); {
		case question.Scope == "" || snapshot.tenant == "":
			scope = snapshot.Root()
		case !oneScope:
			// One batch costs less than a query for each scope that is missing.
			var held entry[Scope]
			held, ok = cache.scopes.peek(now, key)
			scope = held.value
		case i == 0:
			if scope, err = cache.scopes.get(ctx, now, key); err != nil && !errors.Is(err, ErrNotFound) {
				return false, err
			}
		}
		if ok {
			decisions[i], ok = snapshot.decide(question.Permission, scope)
		}
		if !ok {
			return false, nil
		}
	}
	return true, nil
}

func (c *cache) evict(changes ...change) {
	if c == nil || len(changes) == 0 {
		return
	}
	byTenant := make(map[string]subjects)
	for _, change := range changes {
		if byTenant[change.tenant] == nil {
			byTenant[change.tenant] = make(subjects)
		}
		byTenant[change.tenant][change.subject] = true
	}
	if byTenant[everyTenant][everything] {
		// The model may have changed which resources are mirrored.
		c.client.catalog.Store(nil)
	}
	c.snapshots.evict(byTenant)
	c.scopes.evict(byTenant)
	// Only now, or an answer could be worked out from an entry that is about to go.
	c.answers.evictions.Add(1)
	c.client.observe(context.Background(), Event{Kind: EventCacheInvalidation})
}
