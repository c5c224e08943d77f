package cache

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
)

// adminWrites holds a counter for each database name, since an Admin on a pool
// knows of no client. Two servers that share a name only cost each other polls.
var adminWrites sync.Map

func adminWritesTo(pool *pgxpool.Pool) *atomic.Uint64 {
	counter, _ := adminWrites.LoadOrStore(pool.Config().ConnConfig.Database, new(atomic.Uint64))
	return counter.(*atomic.Uint64)
}

// WithCommitsNoted returns an Admin's pool, such that the feeds in this process catch up with its writes.
func WithCommitsNoted(pool *pgxpool.Pool) db.DBTX { return notedPool{pool, adminWritesTo(pool)} }

type notedPool struct {
	*pgxpool.Pool
	writes *atomic.Uint64
}

// Exec carries each of an Admin's writes but the creation of a credential, which no cache can hold yet.
func (p notedPool) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	defer p.writes.Add(1)
	return p.Pool.Exec(ctx, sql, args...)
}
