package gate

import (
	"context"
	"errors"
	"sync"
	"time"
)

// recheckTimeout ends the streams of a database that has stopped answering.
const recheckTimeout = 5 * time.Second

type endKey struct{}

// Watch runs serve, for a call that has been admitted and goes on for long. Every
// [Config.RecheckEvery] it repeats each check that the call has passed. A refusal
// cancels serve's context, as its cause, and is the error whatever serve returns.
// So does the end of the caller's token.
func Watch(ctx context.Context, serve func(context.Context) error) error {
	v, ok := ctx.Value(visitKey{}).(*visit)
	if !ok {
		return new(Gate).Classify(ctx, errNoVisit)
	}
	ctx, end := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer end(nil)
	watcher.Go(func() { v.watch(ctx, end) })
	return unlessRefused(ctx, serve(context.WithValue(ctx, endKey{}, end)))
}

func (v *visit) watch(ctx context.Context, end context.CancelCauseFunc) {
	ticker := time.NewTicker(v.gate.config.RecheckEvery)
	defer ticker.Stop()
	var expired <-chan time.Time
	if !v.proof.expiry.IsZero() {
		expired = time.After(time.Until(v.proof.expiry))
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-expired:
		case <-ticker.C:
			if v.isOpen() && !v.hasExpired() {
				continue
			}
		}
		limited, cancel := context.WithTimeout(ctx, recheckTimeout)
		if err := v.recheck(limited); err != nil {
			end(err)
		}
		cancel()
	}
}

// isOpen reports whether nothing has been demanded that a revocation could take away.
func (v *visit) isOpen() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, d := range v.demands {
		if !d.isOpen() {
			return false
		}
	}
	return true
}

func unlessRefused(ctx context.Context, err error) error {
	if refusal := refusalOf(ctx); refusal != nil {
		return refusal
	}
	return err
}

// refusalOf returns the refusal that ended a stream's context, if one did.
func refusalOf(ctx context.Context) *Refusal {
	refusal, _ := errors.AsType[*Refusal](context.Cause(ctx))
	return refusal
}
