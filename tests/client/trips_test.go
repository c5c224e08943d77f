package client

import (
	"context"
	"net"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
)

// trips counts writes to the network, of which pgx makes one for each round trip.
type trips struct{ atomic.Int64 }

type countedConn struct {
	net.Conn
	count *trips
}

func (c countedConn) Write(data []byte) (int, error) {
	c.count.Add(1)
	return c.Conn.Write(data)
}

// connectCounting is connect, with a count of the round trips on the pool's connection.
func connectCounting(t *testing.T, url string, options ...authz.Option) (*authz.Client, *pgxpool.Pool, *trips) {
	t.Helper()
	var (
		count   trips
		dialled atomic.Bool
	)
	client, pool := connect(t, url, func(config *pgx.ConnConfig) {
		dial := config.DialFunc
		config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dial(ctx, network, address)
			// The later connections are the cache's own.
			if err != nil || dialled.Swap(true) {
				return conn, err
			}
			return countedConn{conn, &count}, nil
		}
	}, options...)
	return client, pool, &count
}

func (c *trips) expect(t *testing.T, want int, send func() error) {
	t.Helper()
	require.NoError(t, send()) // The first use describes the statements.
	c.Store(0)
	require.NoError(t, send())
	require.EqualValues(t, want, c.Load())
}
