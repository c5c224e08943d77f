package msggate

import (
	"context"
	"time"

	"golang.org/x/time/rate"
)

// maxPause keeps a connection usable whose refusals are allowed only rarely.
const maxPause = 100 * time.Millisecond

// brake holds back the message that follows a refusal past a connection's rate.
type brake struct {
	refusals *rate.Limiter
	pause    time.Duration
	// turn lets one message be decided at a time, so that many at once cannot outrun the brake.
	// It holds the time from which the next may be.
	turn chan time.Time
}

func newBrake(refusals *rate.Limiter, every time.Duration) *brake {
	b := &brake{refusals: refusals, pause: min(every, maxPause), turn: make(chan time.Time, 1)}
	b.turn <- time.Time{}
	return b
}

// wait returns once a message may be decided. Unless it fails, release must follow.
func (b *brake) wait(ctx context.Context) error {
	var from time.Time
	select {
	case from = <-b.turn:
	case <-ctx.Done():
		return ctx.Err()
	}
	if pause := time.Until(from); pause > 0 {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			b.turn <- from
			return ctx.Err()
		}
	}
	return nil
}

// release reports whether the message was within the rate.
func (b *brake) release(refused bool) bool {
	if !refused || b.refusals.Allow() {
		b.turn <- time.Time{}
		return true
	}
	b.turn <- time.Now().Add(b.pause)
	return false
}
