package cache

import (
	"slices"
	"sync"
	"sync/atomic"
)

// This file lets a client see its own writes at once.

// maxAdopted bounds the list of adopted transactions while no poll shortens it.
const maxAdopted = 10_000

// ownWrites tracks what this client may have changed.
type ownWrites struct {
	commits atomic.Uint64
	// byAdmins counts the writes of the process's Admins on pools to the same database.
	byAdmins *atomic.Uint64
	// unsettled is whether an adopted transaction may still be open. Its owner can
	// commit it at any moment without telling the client.
	unsettled atomic.Bool

	mu      sync.Mutex
	adopted []uint64
	// horizon stands in for the transactions that overflowed: all below it must end.
	horizon uint64
}

func (w *ownWrites) count() uint64 { return w.commits.Load() + w.byAdmins.Load() }

// toAwait returns the count that a poll must have started with for the cache to answer now.
func (w *ownWrites) toAwait() uint64 {
	if w.unsettled.Load() {
		w.commits.Add(1)
	}
	return w.count()
}

func (w *ownWrites) adopt(transaction uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.adopted) == maxAdopted {
		w.horizon, w.adopted = max(w.horizon, slices.Max(w.adopted)+1), nil
	}
	w.adopted = append(w.adopted, transaction)
	w.unsettled.Store(true)
}

// settle forgets the adopted transactions whose changes a poll has just evicted.
func (w *ownWrites) settle(before, after cursor) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if after.xmax < before.xmax {
		// They belong to a history that is gone, and would never be seen to end.
		w.horizon, w.adopted = 0, nil
	}
	w.adopted = slices.DeleteFunc(w.adopted, after.hasEnded)
	w.unsettled.Store(len(w.adopted) > 0 || after.xmin < w.horizon)
}

// NoteCommit makes the feed poll before it next vouches.
func (f *Feed) NoteCommit() { f.writes.commits.Add(1) }

// Await makes the feed poll each time that it vouches, until a transaction has ended.
func (f *Feed) Await(transaction uint64) { f.writes.adopt(transaction) }
