package gate

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// maxDemands bounds the memory of a stream, and the work of rechecking it.
// Forgetting old ones instead would let a flood hide a subscription from revocation.
const maxDemands = 1000

var errUnproven = errors.New("the handler acted before the rule had a message to check")

// Stream checks the messages of one call. Its first refusal is final.
type Stream struct {
	ctx   context.Context
	end   context.CancelCauseFunc
	visit *visit
	rule  Rule
}

// Stream admits a call that has many messages, and runs serve as [Watch] does.
// The context that comes back is as from [Gate.Admit], for [Gate.Classify].
//
// A rule that reads messages cannot be met until one arrives. To open the stream
// the caller must hold its permissions somewhere or, if it names none, be
// authenticated.
func (g *Gate) Stream(ctx context.Context, call Call, serve func(context.Context, *Stream) error) (context.Context, error) {
	s := &Stream{rule: call.Rule}
	call.Rule = s.rule.opening()
	v, err := g.admit(ctx, call)
	if err != nil {
		return ctx, err
	}
	ctx, s.visit = v.enter(ctx), v
	v.unproven.Store(s.rule.readsMessage())
	return ctx, Watch(ctx, func(ctx context.Context) error {
		s.ctx, s.end = ctx, ctx.Value(endKey{}).(context.CancelCauseFunc)
		return serve(ctx, s)
	})
}

// Receive calls receive, which fills message, and checks the result. That
// function must return once a refusal ends the context.
func (s *Stream) Receive(message any, receive func() error) error {
	if refusal := refusalOf(s.ctx); refusal != nil {
		return refusal
	}
	err := receive()
	switch {
	case err == nil:
		if err = unlessRefused(s.ctx, s.admit(message)); err != nil {
			s.end(err)
			erase(message)
		}
	case errors.Is(err, io.EOF) && s.visit.unproven.Load():
		// An empty stream names no scope and no command, which is no way around the rule.
		if refusal := s.visit.check(s.ctx, demand{kind: impossible}); refusal != nil {
			s.end(refusal)
			return refusal
		}
		s.visit.unproven.Store(false)
	case !errors.Is(err, io.EOF):
		// A transport may fail after it has filled the message, which is then unchecked.
		erase(message)
	}
	return unlessRefused(s.ctx, err)
}

// Send calls send, unless the stream has been refused or its rule has yet to
// see a message. That function must return once a refusal ends the context.
func (s *Stream) Send(send func() error) error {
	if refusal := refusalOf(s.ctx); refusal != nil {
		return refusal
	}
	if s.visit.unproven.Load() {
		refusal := s.visit.fail(s.ctx, errUnproven)
		s.end(refusal)
		return refusal
	}
	return unlessRefused(s.ctx, send())
}

func (s *Stream) admit(message any) error {
	if !s.rule.readsMessage() {
		return nil
	}
	d, err := s.visit.demandFor(s.rule, message)
	if err != nil {
		return s.visit.fail(s.ctx, err)
	}
	if err := s.visit.check(s.ctx, d); err != nil {
		return err
	}
	// The opening demand is remembered too, and does not count.
	if s.visit.remember(d) > maxDemands+1 {
		return s.visit.refuse(s.ctx, &Refusal{
			Kind:    Invalid,
			Message: fmt.Sprintf("a stream may ask for at most %d different things; open another", maxDemands),
		})
	}
	s.visit.unproven.Store(false)
	return nil
}

// erase keeps a message from a handler that ignores the error.
func erase(message any) {
	if resettable, ok := message.(interface{ Reset() }); ok {
		resettable.Reset()
	}
}
