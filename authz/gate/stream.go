package gate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

// maxDemands bounds the memory of a stream, and the work of rechecking it.
// Forgetting old ones instead would let a flood hide a subscription from revocation.
const maxDemands = 1000

// recheckTimeout ends the streams of a database that has stopped answering.
const recheckTimeout = 5 * time.Second

var errUnproven = errors.New("the handler acted before the rule had a message to check")

// Stream checks the messages of one call. Its first refusal is final.
type Stream struct {
	ctx   context.Context
	visit *visit
	rule  Rule
}

// Stream admits a call that has many messages, and runs serve. Every
// [Config.RecheckEvery] it repeats each check that the call has passed. A refusal
// cancels serve's context, as its cause, and is the error whatever serve returns.
// The context that comes back is as from [Gate.Admit], for [Gate.Classify].
//
// A rule that reads messages cannot be met until one arrives. To open the stream
// the caller must hold its permissions somewhere or, if it names none, be
// authenticated.
func (g *Gate) Stream(ctx context.Context, call Call, serve func(context.Context, *Stream) error) (context.Context, error) {
	s := &Stream{rule: call.Rule}
	call.Rule = s.rule.opening()
	ctx, v, err := g.admit(ctx, call)
	if err != nil {
		return ctx, err
	}
	s.visit = v
	v.unproven.Store(s.rule.readsMessage())
	s.ctx, v.end = context.WithCancelCause(ctx)

	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer v.end(nil)
	if s.rule.demand.kind != public {
		watcher.Go(s.watch)
	}
	return ctx, s.unlessRefused(serve(s.ctx, s))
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
		if err = s.unlessRefused(s.admit(message)); err != nil {
			s.visit.end(err)
			erase(message)
		}
	case errors.Is(err, io.EOF) && s.visit.unproven.Load():
		// An empty stream names no scope and no command, which is no way around the rule.
		if refusal := s.visit.check(s.ctx, demand{kind: impossible}); refusal != nil {
			s.visit.end(refusal)
			return refusal
		}
		s.visit.unproven.Store(false)
	case !errors.Is(err, io.EOF):
		// A transport may fail after it has filled the message, which is then unchecked.
		erase(message)
	}
	return s.unlessRefused(err)
}

// Send calls send, unless the stream has been refused or its rule has yet to
// see a message. That function must return once a refusal ends the context.
func (s *Stream) Send(send func() error) error {
	if refusal := refusalOf(s.ctx); refusal != nil {
		return refusal
	}
	if s.visit.unproven.Load() {
		refusal := s.visit.fail(s.ctx, errUnproven)
		s.visit.end(refusal)
		return refusal
	}
	return s.unlessRefused(send())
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

func (s *Stream) watch() {
	ticker := time.NewTicker(s.visit.gate.config.RecheckEvery)
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		}
		ctx, cancel := context.WithTimeout(s.ctx, recheckTimeout)
		if err := s.visit.recheck(ctx); err != nil {
			s.visit.end(err)
		}
		cancel()
	}
}

func (s *Stream) unlessRefused(err error) error {
	if refusal := refusalOf(s.ctx); refusal != nil {
		return refusal
	}
	return err
}

// refusalOf returns the refusal that ended a stream's context, if one did.
func refusalOf(ctx context.Context) *Refusal {
	refusal, _ := errors.AsType[*Refusal](context.Cause(ctx))
	return refusal
}
