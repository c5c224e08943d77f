package authz

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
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

// noteCommit makes the cache catch up before it next answers.
func (s *shared) noteCommit() {
	if s.cache != nil {
		s.cache.feed.writes.commits.Add(1)
	}
}

// noteWrite follows a statement that may have changed access. In a transaction it counts at the commit.
func (c *Client) noteWrite() {
	if tx, ok := c.conn.(*transaction); ok {
		tx.wrote = true
	} else {
		c.noteCommit()
	}
}

// writeResults are the results of statements that may change access, which commit when they close.
type writeResults struct {
	pgx.BatchResults
	client *Client
}

func (r writeResults) Close() error {
	// Even after an error: the commit may have happened.
	defer r.client.noteWrite()
	return r.BatchResults.Close()
}

func anyMayChangeAccess(queries []*pgx.QueuedQuery) bool {
	return slices.ContainsFunc(queries, func(query *pgx.QueuedQuery) bool { return mayChangeAccess(query.SQL) })
}

// mayChangeAccess is false for an ordinary query. It goes by the text, since
// asking the server would cost every SELECT. A wrong yes costs one poll.
func mayChangeAccess(sql string) bool {
	var (
		previous             string
		hasFrom, selectsCall bool
	)
	for name, isCall := range names(sql) {
		switch {
		case previous == "" && !isOneOf(name, "select", "with", "values", "table", "show"):
			return true
		case isOneOf(name, "insert", "delete", "merge"), isOneOf(name, "update") && !isOneOf(previous, "for", "key"):
			return true
		case isOneOf(name, "from"):
			hasFrom = true
		case isCall && !onlyReads(name):
			if hasPrefixFold(name, "authz.") || isOneOf(previous, "from", "join") {
				return true
			}
			selectsCall = selectsCall || isOneOf(previous, "select")
		}
		previous = name
	}
	return selectsCall && !hasFrom
}

// onlyReads reports whether a name before a parenthesis is known to change nothing.
func onlyReads(name string) bool {
	return isOneOf(name, "select", "lateral", "values", "exists", "unnest", "generate_series", "now",
		"authz.act_as", "authz.can", "authz.has_permission", "authz.who_can") ||
		slices.ContainsFunc([]string{"authz._", "authz.list_", "authz.explain", "authz_generated.", "pg_catalog."},
			func(prefix string) bool { return hasPrefixFold(name, prefix) })
}
