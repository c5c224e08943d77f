package authz

import (
	"context"
	"time"

	"github.com/postern-authz/postern/internal/lib/errand"
)

// EventKind says what an [Event] is about.
type EventKind string

// The kinds of event.
const (
	// EventDecision is a Check or Require of any kind, or a [Client.RecordDenial].
	EventDecision EventKind = "decision"
	// EventCacheHit is a snapshot or a scope found in the cache.
	EventCacheHit EventKind = "hit"
	// EventCacheMiss is one that had to be read first.
	EventCacheMiss EventKind = "miss"
	// EventCacheBypass is a question for which the cache stepped aside, because
	// it could not prove itself up to date.
	EventCacheBypass EventKind = "bypass"
	// EventCacheInvalidation is an eviction, for a change in the database or by hand.
	EventCacheInvalidation EventKind = "invalidation"
	// EventCacheFailure is a failed attempt to poll or to listen.
	EventCacheFailure EventKind = "failure"
)

// Event is something that a [Client] did.
type Event struct {
	Kind EventKind
	// Identity is the caller, for a decision.
	Identity Identity
	// Question is what a decision was about. Several permissions are joined by " and " or " or ".
	Question Question
	Decision Decision
	// Duration is how long a decision took.
	Duration time.Duration
	// Err is why a decision could not be made, or what failed.
	Err error
}

// Observer is told of each [Event]. It runs on the caller's goroutine or on the
// cache's own, so it must be quick, safe for concurrent use, and not call the Client.
type Observer func(ctx context.Context, event Event)

// WithObserver adds an observer. Package otelauthz has one for OpenTelemetry.
//
// It hears each cache event, and each Check or Require of any form. It does not hear [Client.CheckBatch],
// questions put to a snapshot, or what msggate decides while a connection is past its limit of refusals.
// Of a gate's Authenticated, Level and Somewhere rules it hears only the denials.
func WithObserver(observer Observer) Option {
	return func(s *shared) {
		if observer != nil {
			s.observers = append(s.observers, observer)
		}
	}
}

// RecordDenial reports a refusal that was decided outside the client, as from a
// [Snapshot], to the denial log and the observers.
func (c *Client) RecordDenial(ctx context.Context, question Question) {
	identity, _ := IdentityFrom(ctx)
	snapshot, _ := SnapshotFrom(ctx)
	decision := Decision{Limit: snapshot.limitOn(errand.From(ctx))}
	c.denials.record(ctx, denial{Question: question, Limit: decision.Limit})
	c.observe(ctx, Event{Kind: EventDecision, Identity: identity, Question: question, Decision: decision})
}

func (s *shared) observe(ctx context.Context, event Event) {
	for _, observer := range s.observers {
		observer(ctx, event)
	}
}
