package authz

import (
	"context"
	"errors"
	"hash/maphash"
	"math/bits"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/lib/cache"
)

// This file fills package cache with snapshots and scopes, and answers from them.

// memory holds snapshots and scopes for as long as its feed vouches for them.
type memory struct {
	// client works on the pool, never in a transaction.
	client    *Client
	feed      *cache.Feed
	snapshots *cache.Store[Identity, *Snapshot]
	scopes    *cache.Store[scopeKey, Scope]
	answers   *cache.Answers[asked, Decision]
	// recalled counts the lookups that answers have stood for.
	recalled, bypasses atomic.Uint64
}

// scopeKey is a scope as the caller wrote it.
type scopeKey struct{ tenant, reference string }

type asked struct {
	Identity
	Question
}

type answer = cache.Answer[asked, Decision]

func newMemory(ctx context.Context, client *Client, given CacheConfig) (*memory, error) {
	given, err := given.withDefaults()
	if err != nil {
		return nil, err
	}
	config := cache.Config(given)
	m := &memory{client: client, answers: cache.NewAnswers[asked, Decision](config)}
	m.snapshots = cache.NewStore(config, m.looked, m.readSnapshot, touchesSnapshot)
	m.scopes = cache.NewStore(config, m.looked, m.readScope, touchesScope)
	m.feed, err = cache.StartFeed(ctx, client.pool, config, cache.Owner{
		Conn:   func(pool *pgxpool.Pool) db.DBTX { return (&Client{shared: client.shared, pool: pool}).own() },
		Evict:  m.evict,
		Failed: func(ctx context.Context, err error) { client.observe(ctx, Event{Kind: EventCacheFailure, Err: err}) },
		Logger: client.logger,
	})
	return m, err
}

func touchesSnapshot(identity Identity, changed cache.Subjects) bool {
	// A credential's limits hold paths. An assignment that moves is announced for its principal.
	return changed[cache.Everything] || changed[identity.Principal] || (changed[cache.TheTree] && identity.Credential != "")
}

func touchesScope(_ scopeKey, changed cache.Subjects) bool {
	return changed[cache.Everything] || changed[cache.TheTree]
}

func (m *memory) looked(ctx context.Context, hit bool) {
	kind := EventCacheMiss
	if hit {
		kind = EventCacheHit
	}
	m.client.observe(ctx, Event{Kind: kind})
}

// cacheFor returns the cache if it may answer now, and the time by which to judge its entries.
func (c *Client) cacheFor(ctx context.Context, identity Identity) (*memory, time.Time) {
	if c.cache == nil || c.tx != nil || isFresh(ctx) || isAcross(ctx) || ctx.Err() != nil ||
		len(identity.Tenant)+len(identity.Principal)+len(identity.Credential) > maxCacheKey {
		return nil, time.Time{}
	}
	now, ok := c.cache.feed.CatchUp(ctx)
	if !ok {
		c.cache.bypasses.Add(1)
		c.observe(ctx, Event{Kind: EventCacheBypass})
		return nil, now
	}
	return c.cache, now
}

// readSnapshot keeps nothing about a missing tenant, since the key under which
// its creation will be announced is not known.
func (m *memory) readSnapshot(ctx context.Context, identity Identity) (Identity, cache.Entry[*Snapshot], error) {
	identity = Identity{strings.Clone(identity.Tenant), strings.Clone(identity.Principal), strings.Clone(identity.Credential)}
	snapshot, standby, err := m.client.resolve(ctx, identity)
	if err != nil || standby {
		return identity, cache.Entry[*Snapshot]{Value: snapshot}, err
	}
	return identity, cache.Entry[*Snapshot]{Value: snapshot, Tenant: snapshot.tenant, Until: snapshot.validUntil}, nil
}

func (m *memory) readScope(ctx context.Context, key scopeKey) (scopeKey, cache.Entry[Scope], error) {
	scope, keepable, err := m.client.locate(ctx, key.tenant, key.reference)
	if !keepable || len(key.reference) > maxCacheKey {
		return key, cache.Entry[Scope]{Value: scope}, err
	}
	return scopeKey{strings.Clone(key.tenant), strings.Clone(key.reference)}, cache.Entry[Scope]{Value: scope, Tenant: scope.tenant}, nil
}

// recall is the quick way through the cache, for when it has nothing to catch up with or to read.
func (c *Client) recall(ctx context.Context, question Question) (Decision, bool) {
	m, caller := c.cache, callerFrom(ctx)
	if m == nil || c.tx != nil || caller == nil || caller.across || isFresh(ctx) || ctx.Err() != nil {
		return Decision{}, false
	}
	now, ok := m.feed.IsCaughtUp()
	if !ok {
		return Decision{}, false
	}
	hash := caller.hash ^ maphash.String(hashSeed, question.Permission) ^ bits.RotateLeft64(maphash.String(hashSeed, question.Scope), 1)
	known := m.answer(now, hash, caller.Identity, question)
	if known == nil {
		return Decision{}, false
	}

	// It stands for the lookup of a snapshot, and of a scope unless that is the root.
	lookups := 1 + min(1, len(question.Scope))
	m.recalled.Add(uint64(lookups))
	if c.observers != nil {
		for range lookups {
			m.looked(ctx, true)
		}
	}
	return known.Value, true
}

func (m *memory) answer(now time.Time, hash uint64, identity Identity, question Question) *answer {
	return m.answers.Get(now, hash, asked{identity, question}, func() *answer { return m.workOut(now, identity, question) })
}

// workOut answers from what the stores hold already, or returns nil.
func (m *memory) workOut(now time.Time, identity Identity, question Question) *answer {
	snapshot, ok := m.snapshots.Peek(now, identity)
	scope := cache.Entry[Scope]{Value: snapshot.Value.Root(), Until: snapshot.Until}
	if ok && question.Scope != "" {
		scope, ok = m.scopes.Peek(now, scopeKey{identity.Tenant, question.Scope})
	}
	if !ok {
		return nil
	}
	decision, ok := snapshot.Value.decide(question.Permission, scope.Value)
	if !ok {
		return nil
	}
	until := snapshot.Until
	if scope.Until.Before(until) {
		until = scope.Until
	}
	// The copies pin none of the caller's memory.
	question = Question{strings.Clone(question.Permission), strings.Clone(question.Scope)}
	return &answer{Question: asked{snapshot.Value.identity, question}, Value: decision, Until: until}
}

// decideCached writes the answers into decisions, or returns false if any of them takes the database.
func (c *Client) decideCached(ctx context.Context, identity Identity, questions []Question, decisions []Decision) (bool, error) {
	if c.alreadyFetched(ctx, identity).answer(questions, decisions) {
		return true, nil
	}
	// Rows that are not mirrored move unannounced. The last catalog seen spares
	// the cost of a snapshot, and the snapshot's own has the last word.
	known := c.catalog.Load()
	oneScope := true
	for _, question := range questions {
		if known != nil && !known.mirrors(question.Scope) {
			return false, nil
		}
		oneScope = oneScope && question.Scope == questions[0].Scope
	}
	m, now := c.cacheFor(ctx, identity)
	if m == nil {
		return false, nil
	}
	snapshot, err := m.snapshots.Get(ctx, now, identity)
	if err != nil {
		return false, err
	}

	scope := snapshot.Root()
	for i, question := range questions {
		ok := true
		switch key := (scopeKey{identity.Tenant, question.Scope}); {
		case !snapshot.catalog.mirrors(question.Scope):
			ok = false
		case question.Scope == "" || snapshot.tenant == "":
			scope = snapshot.Root()
		case !oneScope:
			// One batch costs less than a query for each scope that is missing.
			var held cache.Entry[Scope]
			held, ok = m.scopes.Peek(now, key)
			scope = held.Value
		case i == 0:
			if scope, err = m.scopes.Get(ctx, now, key); err != nil && !errors.Is(err, ErrNotFound) {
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

func (m *memory) evict(changes ...cache.Change) {
	if m == nil || len(changes) == 0 {
		return
	}
	byTenant := cache.ByTenant(changes)
	if byTenant[cache.EveryTenant][cache.Everything] {
		// The model may have changed which resources are mirrored.
		m.client.catalog.Store(nil)
	}
	m.snapshots.Evict(byTenant)
	m.scopes.Evict(byTenant)
	m.answers.Void()
	m.client.observe(context.Background(), Event{Kind: EventCacheInvalidation})
}
