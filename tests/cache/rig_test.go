// Package cache tests the client's cache, and what it tells observers, against a real database.
package cache

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/rig/prepared"
)

const cacheTables = `
CREATE TABLE orgs (id bigint PRIMARY KEY);
CREATE TABLE regions (id bigint PRIMARY KEY, org_id bigint NOT NULL);
CREATE TABLE sites (id bigint PRIMARY KEY, org_id bigint NOT NULL, region_id bigint);
CREATE TABLE miners (id bigint PRIMARY KEY, org_id bigint NOT NULL, site_id bigint, owner_id text, tag text);
INSERT INTO orgs VALUES (1), (2);
INSERT INTO regions VALUES (1, 1), (2, 1), (3, 2);
INSERT INTO sites VALUES (11, 1, 1), (12, 1, 1), (13, 1, 2), (21, 2, 3);
INSERT INTO miners VALUES (1, 1, 11, 'ana', 'rack'), (2, 1, 13, 'bo', 'lab'), (3, 2, 21, 'ana', 'rack');
CREATE FUNCTION dismiss(who text) RETURNS void LANGUAGE sql AS $$ SELECT authz.revoke('1', who, 'viewer', 'region:1') $$;`

const cacheModel = `
version: 1
tenant: {table: orgs, key: id}
permissions:
  site: [read, manage]
  miner: [read, reboot]
resources:
  region: {table: regions, key: id, tenant: org_id}
  site:
    table: sites
    key: id
    tenant: org_id
    parent: {region: region_id}
    narrows: true
    rls: {select: "site:read", insert: "site:manage", update: "site:manage", delete: "site:manage"}
  miner:
    table: miners
    key: id
    tenant: org_id
    parent: {site: site_id}
    rls: {select: "miner:read", insert: "site:manage", update: "site:manage"}
    conditions: {owner: {column: owner_id}}
    attributes: {tag: tag}
roles:
  viewer: {permissions: ["site:read", "miner:read"], level: 10}
  operator: {includes: [viewer], permissions: ["miner:*"], level: 50}
  customer: {permissions: [{permission: "miner:read", when: [owner]}]}
  lockdown: {permissions: []}
  owner: {permissions: all, overrides: true, level: 100}
`

// unheard is a cache that learns of a change only if the client makes it catch up.
var unheard = authz.CacheConfig{PollOnly: true, MaxStaleness: time.Hour}

// notifiedOnly is a cache that never polls unasked while a test runs.
var notifiedOnly = authz.CacheConfig{MaxStaleness: time.Hour}

// cacheRig is a database in which root owns tenant 1 and ana views its region 1,
// with a pool whose traffic a test can count, hold and lose.
type cacheRig struct {
	*authz.Client
	t    testing.TB
	db   *authztest.DB
	pool *pgxpool.Pool

	// queries counts those on the pool, and polls those of the feed.
	queries, polls atomic.Int64
	// A connection that has listened or polled receives nothing while its switch is on.
	deafListener, deafPoller atomic.Bool
	held                     atomic.Pointer[heldQuery]
}

func newCacheRig(t testing.TB, config authz.CacheConfig, options ...authz.Option) *cacheRig {
	t.Helper()
	r := &cacheRig{t: t}
	r.db = prepared.DB(t, "cache", func(db *authztest.DB) {
		r.db = db
		r.owner(cacheTables + "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO " + r.db.AppRole)
		r.db.Apply(t, cacheModel)
	})
	r.owner("SELECT authz.assign('1', 'user:root', 'owner'), authz.assign('1', 'user:ana', 'viewer', 'region:1')")
	r.pool = r.newPool(4)
	r.Client = r.newClient(r.pool, append(options, authz.WithCache(config))...)
	return r
}

func (r *cacheRig) newPool(size int32) *pgxpool.Pool {
	config, err := pgxpool.ParseConfig(r.db.AppURL)
	require.NoError(r.t, err)
	config.MaxConns = size
	config.ConnConfig.Tracer = r
	config.ConnConfig.TLSConfig, config.ConnConfig.Fallbacks = nil, nil
	dial := config.ConnConfig.DialFunc
	config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &lossyConn{Conn: conn, rig: r}, nil
	}
	// The text of each statement then shows on the wire.
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	pool, err := pgxpool.NewWithConfig(r.t.Context(), config)
	require.NoError(r.t, err)
	r.t.Cleanup(pool.Close)
	return pool
}

func (r *cacheRig) newClient(pool *pgxpool.Pool, options ...authz.Option) *authz.Client {
	quiet := []authz.Option{authz.WithoutDenialLog(), authz.WithLogger(slog.New(slog.DiscardHandler))}
	client, err := authz.New(r.t.Context(), pool, append(quiet, options...)...)
	require.NoError(r.t, err)
	r.t.Cleanup(client.Close)
	return client
}

func (r *cacheRig) owner(sql string, args ...any) {
	r.t.Helper()
	_, err := r.db.Owner.Exec(r.t.Context(), sql, args...)
	require.NoError(r.t, err)
}

func (r *cacheRig) as(user string) context.Context {
	return authz.WithIdentity(r.t.Context(), authz.Identity{Tenant: "1", Principal: "user:" + user})
}

func (r *cacheRig) withKey(user, spec string) context.Context {
	var id string
	require.NoError(r.t, r.db.Owner.QueryRow(r.t.Context(),
		"SELECT id FROM authz.create_credential('1', $1, 'key', $2)", "user:"+user, spec).Scan(&id))
	return authz.WithIdentity(r.t.Context(), authz.Identity{Tenant: "1", Principal: "user:" + user, Credential: id})
}

func (r *cacheRig) reads(ctx context.Context, scope string) bool {
	r.t.Helper()
	ok, err := r.Check(ctx, "site:read", scope)
	require.NoError(r.t, err)
	return ok
}

// anaReads is the question that most tests ask, and revokeAna makes it false.
func (r *cacheRig) anaReads() bool { return r.reads(r.as("ana"), "site:11") }

const (
	revokeAna = "SELECT authz.revoke('1', 'user:ana', 'viewer', 'region:1')"
	assignAna = "SELECT authz.assign('1', 'user:ana', 'viewer', 'region:1')"
)

// cached reports whether ask sent no query.
func (r *cacheRig) cached(ask func()) bool {
	before := r.queries.Load()
	ask()
	return r.queries.Load() == before
}

func (r *cacheRig) holds(ctx context.Context) bool {
	return r.cached(func() { r.reads(ctx, "") })
}

// sync makes the client catch up with what the owner did.
func (r *cacheRig) sync() {
	_, err := r.DB().Exec(r.as("root"), "SELECT pg_current_xact_id()")
	require.NoError(r.t, err)
	r.reads(r.as("root"), "")
}

func (r *cacheRig) until(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		require.True(r.t, time.Now().Before(deadline), "gave up waiting until %s", what)
	}
}

// rewrite edits one of Postern's functions, to stand in for a server that a test cannot have.
func (r *cacheRig) rewrite(function, from, to string) {
	var definition string
	require.NoError(r.t, r.db.Owner.QueryRow(r.t.Context(), "SELECT pg_get_functiondef($1::regproc)", function).Scan(&definition))
	require.Contains(r.t, definition, from)
	r.owner(strings.ReplaceAll(definition, from, to))
}

// heldQuery has its answer from the server, but does not return until released.
type heldQuery struct {
	text              string
	arrived, released chan struct{}
}

func (r *cacheRig) hold(text string) (arrived <-chan struct{}, release func()) {
	held := &heldQuery{text, make(chan struct{}), make(chan struct{})}
	r.held.Store(held)
	release = sync.OnceFunc(func() { close(held.released) })
	r.t.Cleanup(release)
	return held.arrived, release
}

type tracedSQL struct{}

func (r *cacheRig) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	r.queries.Add(1)
	return context.WithValue(ctx, tracedSQL{}, data.SQL)
}

func (r *cacheRig) TraceQueryEnd(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryEndData) {
	sql, _ := ctx.Value(tracedSQL{}).(string)
	if held := r.held.Load(); held != nil && strings.Contains(sql, held.text) && r.held.CompareAndSwap(held, nil) {
		close(held.arrived)
		<-held.released
	}
}

type lossyConn struct {
	net.Conn
	rig  *cacheRig
	deaf atomic.Pointer[atomic.Bool]
}

func (c *lossyConn) Write(data []byte) (int, error) {
	if bytes.Contains(data, []byte("LISTEN")) {
		c.deaf.Store(&c.rig.deafListener)
	} else if bytes.Contains(data, []byte("_changes_since")) {
		c.deaf.Store(&c.rig.deafPoller)
		c.rig.polls.Add(1)
	}
	return c.Conn.Write(data)
}

func (c *lossyConn) Read(data []byte) (int, error) {
	for {
		n, err := c.Conn.Read(data)
		if deaf := c.deaf.Load(); err != nil || deaf == nil || !deaf.Load() {
			return n, err
		}
	}
}
