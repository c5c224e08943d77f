// Package errand is how a gate tells a client, through the context, which call it is
// serving and what it is about to ask. One query can then fetch all of the answers.
package errand

import (
	"context"
	"sync/atomic"
)

// Errand is what a gate will ask about one caller.
type Errand struct {
	// Permissions are asked at Scope, or else Somewhere.
	Permissions []string
	Scope       string
	Somewhere   bool
	// Level, unless it is 0, is asked at Scope.
	Level int
	// Deciding is false while the application's authenticator runs. That may change
	// what the caller holds, so then the client fetches only along with a key, and reuses nothing.
	Deciding bool
	// Fetched holds a type of the client's own.
	Fetched *atomic.Value
}

type (
	errandKey struct{}
	callKey   struct{}
)

// With returns a context that carries e. It must never reach a handler, whose questions are asked afresh.
func With(ctx context.Context, e Errand) context.Context {
	if e.Fetched == nil {
		e.Fetched = new(atomic.Value)
	}
	return context.WithValue(ctx, errandKey{}, &e)
}

// From returns the errand in ctx, or nil.
func From(ctx context.Context) *Errand {
	e, _ := ctx.Value(errandKey{}).(*Errand)
	return e
}

// WithCall returns a context that is behind a gate, at a route, method or opcode.
func WithCall(ctx context.Context, name string) context.Context {
	return context.WithValue(ctx, callKey{}, name)
}

// Call returns that name, and whether there is one.
func Call(ctx context.Context) (string, bool) {
	name, ok := ctx.Value(callKey{}).(string)
	return name, ok
}
