package authz

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/postern-authz/postern/internal/lib/cache"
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
//
// The cache never keeps a missing tenant or scope, an error, anything read from a standby or through
// [Client.WithTx], or a snapshot from a context or a token. Callers who miss the same entry share one query.
// Its connections have the pool's hooks but not its tracer, and a pool of one works.
//
// What a change evicts:
//
//   - A user's or a service's access: that principal's snapshots.
//   - That of a group, "anyone" or "authenticated", or a custom role: the tenant.
//   - A scope moves or is deleted: the tenant's scopes, its snapshots with credentials, and those who held something there.
//   - A change on the platform: the same, in every tenant.
//   - A new model, over 1,000 changes in one poll, a restart, failover or restore, or an hour with no poll: everything.
//
// The least recently used entries go first. Up to 32,768 answers to checks of one permission are kept too,
// and read without a lock. Any eviction voids those, and they come back from the entries with no query.
//
// If LISTEN fails, polls go on and it reconnects. Inserting rows, and writing leaf rows that no assignment or
// credential names, sends no notification. A commit asks, in its own round trip, whether the transaction wrote
// or locked a row. If it did, the next cached answer waits for a poll.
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
	snapshots, scopes := c.cache.snapshots.Counts(), c.cache.scopes.Counts()
	return CacheStats{
		Hits:        snapshots.Hits + scopes.Hits + c.cache.recalled.Load(),
		Misses:      snapshots.Misses + scopes.Misses,
		Bypasses:    c.cache.bypasses.Load(),
		Invalidated: snapshots.Invalidated + scopes.Invalidated,
		Snapshots:   snapshots.Held,
		Scopes:      scopes.Held,
		Live:        c.cache.feed.IsLive(),
		Listening:   c.cache.feed.IsListening(),
	}
}

// InvalidatePrincipal evicts a user's or a service's snapshots, in every tenant.
// Like the other two it reaches this client only; changes in the database need none of them.
func (c *Client) InvalidatePrincipal(principal string) {
	c.cache.evict(cache.Change{Tenant: cache.EveryTenant, Subject: principal})
}

// InvalidateTenant evicts a tenant's snapshots and scopes.
func (c *Client) InvalidateTenant(tenant string) {
	if c.cache == nil {
		return
	}
	changes := []cache.Change{{Tenant: tenant, Subject: cache.Everything}}
	for _, held := range append(c.cache.snapshots.Tenants(), c.cache.scopes.Tenants()...) {
		if unspelled(held) == unspelled(tenant) {
			changes = append(changes, cache.Change{Tenant: held, Subject: cache.Everything})
		}
	}
	c.cache.evict(changes...)
}

// InvalidateAll empties the cache.
func (c *Client) InvalidateAll() {
	c.cache.evict(cache.Change{Tenant: cache.EveryTenant, Subject: cache.Everything})
}

var keyPunctuation = strings.NewReplacer("-", "", "+", "", "{", "", "}", "")

// unspelled is the same for all the ways to write one integer or UUID. That it
// is the same for a few distinct keys too only evicts more.
func unspelled(key string) string {
	return strings.TrimLeft(keyPunctuation.Replace(strings.ToLower(strings.TrimSpace(key))), "0")
}
