package cache

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// maxAnswers keeps the table of answers to a few megabytes.
const maxAnswers = 1 << 15

// Answers remembers what was lately worked out from the stores, so that a
// repeated check takes no lock. Any eviction voids it all.
type Answers[Q comparable, A any] struct {
	// Each question has one slot, and takes it from whichever had it before.
	slots     []atomic.Pointer[Answer[Q, A]]
	evictions atomic.Uint64
}

// Answer holds until a time, or the next eviction.
type Answer[Q comparable, A any] struct {
	Question Q
	Value    A
	Until    time.Time
	// evictions is the count from before the entries were read.
	evictions uint64
}

// NewAnswers returns a table that suits stores of the configured size.
func NewAnswers[Q comparable, A any](config Config) *Answers[Q, A] {
	size := min(maxAnswers, 4<<bits.Len(uint(min(config.MaxEntries, maxAnswers))))
	return &Answers[Q, A]{slots: make([]atomic.Pointer[Answer[Q, A]], size)}
}

// Get returns the answer that is remembered, or else that of workOut, which may be nil.
func (a *Answers[Q, A]) Get(now time.Time, hash uint64, question Q, workOut func() *Answer[Q, A]) *Answer[Q, A] {
	slot, evictions := &a.slots[hash&uint64(len(a.slots)-1)], a.evictions.Load()
	known := slot.Load()
	if known == nil || known.evictions != evictions || !now.Before(known.Until) || known.Question != question {
		if known = workOut(); known != nil {
			known.evictions = evictions
			slot.Store(known)
		}
	}
	return known
}

// Void forgets every answer. Call it after the stores have evicted, or an
// answer could be worked out from an entry that is about to go.
func (a *Answers[Q, A]) Void() { a.evictions.Add(1) }
