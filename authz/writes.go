package authz

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/lib/cache"
)

// This file tells the cache of the client's own writes, so that it sees them at once.

// noteCommit makes the cache catch up before it next answers.
func (s *shared) noteCommit() {
	if s.cache != nil {
		s.cache.feed.NoteCommit()
	}
}

// askIfWritten queues the question whether the transaction has written anything, which is how
// the client learns that it may have changed access. If the answer never arrives, written stays as it is.
func askIfWritten(ctx context.Context, batch *pgx.Batch, written *bool) {
	_ = db.New(queue{batch}).HasWritten(ctx) // To queue cannot fail.
	batch.QueuedQueries[batch.Len()-1].Exec(func(tag pgconn.CommandTag) error {
		*written = tag.RowsAffected() > 0
		return nil
	})
}

// follow makes the cache await a transaction whose owner may commit it without the client's knowledge.
func (s *shared) follow(ctx context.Context, tx db.DBTX) error {
	if s.cache == nil {
		return nil
	}
	id, err := db.New(tx).TransactionID(ctx)
	if id > 0 {
		s.cache.feed.Await(uint64(id))
	}
	return err
}

// withCommitsNoted makes the caches in this process catch up with an Admin on a pool.
func withCommitsNoted(conn Conn) db.DBTX {
	if pool, ok := conn.(*pgxpool.Pool); ok && pool != nil {
		return cache.WithCommitsNoted(pool)
	}
	return conn
}
