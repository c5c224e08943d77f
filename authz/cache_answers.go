package authz

import (
	"context"
	"hash/maphash"
	"math/bits"
	"strings"
	"sync/atomic"
	"time"
)

// maxAnswers keeps the table of answers to a few megabytes.
const maxAnswers = 1 << 15

// answers remembers what was lately worked out from the cached snapshots and
// scopes, so that a repeated check takes no lock. Any eviction voids it all.
type answers struct {
	// Each question has one slot, and takes it from whichever had it before.
	slots     []atomic.Pointer[answer]
	evictions atomic.Uint64
	hits      atomic.Uint64
}

type answer struct {
	identity Identity
	question Question
	decision Decision
	// evictions is the count from before the entries were read.
	evictions uint64
	until     time.Time
}

var answerSeed = maphash.MakeSeed()

func (a *answers) size(maxEntries int) {
	a.slots = make([]atomic.Pointer[answer], min(maxAnswers, 4<<bits.Len(uint(min(maxEntries, maxAnswers)))))
}

func (a *answers) slot(caller *caller, question Question) *atomic.Pointer[answer] {
	hash := caller.hash ^ maphash.String(answerSeed, question.Permission) ^ bits.RotateLeft64(maphash.String(answerSeed, question.Scope), 1)
	return &a.slots[hash&uint64(len(a.slots)-1)]
}

// recall answers from what the cache holds already, and never reads the database.
func (c *cache) recall(ctx context.Context, now time.Time, caller *caller, question Question) (Decision, bool) {
	slot := c.answers.slot(caller, question)
	known := slot.Load()
	if known == nil || known.evictions != c.answers.evictions.Load() || !now.Before(known.until) ||
		known.question != question || known.identity != caller.Identity {
		if known = c.workOut(now, caller.Identity, question); known == nil {
			return Decision{}, false
		}
		slot.Store(known)
	}

	// It stands for the lookup of a snapshot, and of a scope unless that is the root.
	lookups := 1 + min(1, len(question.Scope))
	c.answers.hits.Add(uint64(lookups))
	if c.client.observers != nil {
		for range lookups {
			c.client.observe(ctx, Event{Kind: EventCacheHit})
		}
	}
	return known.decision, true
}

func (c *cache) workOut(now time.Time, identity Identity, question Question) *answer {
	evictions := c.answers.evictions.Load()
	snapshot, ok := c.snapshots.peek(now, identity)
	scope := entry[Scope]{value: snapshot.value.Root(), until: snapshot.until}
	if ok && question.Scope != "" {
		scope, ok = c.scopes.peek(now, scopeKey{identity.Tenant, question.Scope})
	}
	if !ok {
		return nil
	}
	decision, ok := snapshot.value.decide(question.Permission, scope.value)
	if !ok {
		return nil
	}
	until := snapshot.until
	if scope.until.Before(until) {
		until = scope.until
	}
	// The copies pin none of the caller's memory.
	question = Question{strings.Clone(question.Permission), strings.Clone(question.Scope)}
	return &answer{snapshot.value.identity, question, decision, evictions, until}
}
