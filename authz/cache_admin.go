package authz

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// adminWrites holds a counter for each database name, since an Admin on a pool
// knows of no client. Two servers that share a name only cost each other polls.
var adminWrites sync.Map

func adminWritesTo(pool *pgxpool.Pool) *atomic.Uint64 {
	counter, _ := adminWrites.LoadOrStore(pool.Config().ConnConfig.Database, new(atomic.Uint64))
	return counter.(*atomic.Uint64)
}

// withCommitsNoted makes the caches in this process catch up with an Admin on a pool.
func withCommitsNoted(conn Conn) Conn {
	if pool, ok := conn.(*pgxpool.Pool); ok && pool != nil {
		return notedPool{pool, adminWritesTo(pool)}
	}
	return conn
}

type notedPool struct {
	*pgxpool.Pool
	writes *atomic.Uint64
}

// Exec carries each of an Admin's writes but the creation of a credential, which no cache can hold yet.
func (p notedPool) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	defer p.writes.Add(1)
	return p.Pool.Exec(ctx, sql, args...)
}
