// Package plans protects Postern's speed without a clock: it counts buffers and
// function calls, and watches which statements the client sends.
package plans

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/rig/pgtest"
	"github.com/postern-authz/postern/internal/rig/prepared"
)

// layout is one way to key the same fleet. KEY(n) stands for the key of thing n.
type layout struct {
	name, keyType, key, primaryKey string
	singleTenant                   bool
}

// isGlobal is whether keys are unique across tenants, so that notes can follow miners.
func (l layout) isGlobal() bool { return l.primaryKey == "id" }

var layouts = []layout{
	{name: "integer keys within a tenant", keyType: "bigint", key: "n", primaryKey: "org_id, id"},
	{name: "global uuid keys", keyType: "uuid", key: "lpad(to_hex(n), 32, '0')::uuid", primaryKey: "id"},
	{name: "text keys", keyType: "text", key: "lpad(n::text, 9, '0')", primaryKey: "org_id, id"},
	{name: "one tenant", keyType: "integer", key: "n", primaryKey: "id", singleTenant: true},
}

const tables = `
	CREATE FUNCTION key(n bigint) RETURNS {type} LANGUAGE sql IMMUTABLE RETURN {key};
	CREATE TABLE orgs (id {type} PRIMARY KEY);
	CREATE TABLE regions (org_id {type}, id {type}, PRIMARY KEY ({primary}));
	CREATE TABLE sites (org_id {type}, id {type}, region_id {type}, PRIMARY KEY ({primary}));
	CREATE TABLE miners (org_id {type}, id {type}, site_id {type}, owner_id text, tag text, PRIMARY KEY ({primary}));
	CREATE INDEX ON miners ({tenant}site_id);
	CREATE INDEX ON miners ({tenant}owner_id);
	CREATE TABLE notes (id serial PRIMARY KEY, miner_id {type});
	CREATE INDEX ON notes (miner_id);
	CREATE VIEW tagged WITH (security_invoker) AS SELECT id, tag FROM miners;
	GRANT ALL ON ALL TABLES IN SCHEMA public TO {app};

	INSERT INTO orgs SELECT key(n) FROM generate_series(1, 20) AS n;
	INSERT INTO regions SELECT key(1), key(n) FROM generate_series(1, 4) AS n;
	INSERT INTO sites SELECT key(1), key(n), key(1 + n % 4) FROM generate_series(1, 200) AS n;
	INSERT INTO sites VALUES (key(1), key(901), NULL), (key(1), key(902), NULL);
	-- These are all the rows that the narrow callers see, however the table grows.
	INSERT INTO miners SELECT key(1), key(900000 + n), key(901 + n % 2), 'olga', 'rack' FROM generate_series(1, 60) AS n;`

const modelText = `
version: 1
tenant: {table: orgs, key: id}
permissions: {miner: [read, update]}
resources:
  region: {table: regions, key: id, tenant: org_id}
  site: {table: sites, key: id, tenant: org_id, parent: {region: region_id}, narrows: true, rls: {select: "miner:read"}}
  miner:
    table: miners
    key: id
    tenant: org_id
    parent: {site: site_id}
    rls: {select: "miner:read", update: "miner:update"}
    conditions: {owner: {column: owner_id}}
    attributes: {tag: tag}
roles:
  operator: {permissions: ["miner:*"]}
  customer: {permissions: [{permission: "miner:read", when: [owner]}]}
  lockdown: {permissions: []}
`

const access = `
	SELECT authz.assign({one}, 'user:admin', 'operator');
	SELECT authz.assign({one}, 'user:almost', 'operator'), authz.assign({one}, 'user:almost', 'lockdown', 'site:' || key(7));
	SELECT authz.assign({one}, 'user:regional', 'operator', 'region:' || key(2));
	SELECT authz.assign({one}, 'user:technician', 'operator', 'site:' || key(901));
	SELECT authz.assign({one}, 'user:olga', 'customer');
	SELECT authz.assign({one}, 'user:guest', 'operator', 'miner:' || key(900000 + n)) FROM generate_series(1, 3) AS n;
	SELECT authz.assign({one}, 'user:mixed', 'customer'), authz.assign({one}, 'user:mixed', 'operator', 'site:' || key(902)),
		authz.assign({one}, 'user:mixed', 'lockdown', 'site:' || key(7));`

var (
	wideCallers   = []string{"admin", "almost", "regional"}
	narrowCallers = []string{"technician", "olga", "guest", "mixed", "stranger"}
)

type fixture struct {
	*authztest.DB
	layout
	tenant string
	rows   int
	sent   *recorder
	client *authz.Client
}

func newFixture(t *testing.T, l layout) *fixture {
	t.Helper()
	t.Parallel()
	f := &fixture{layout: l, tenant: "default", sent: &recorder{}}
	f.DB = prepared.DB(t, l.name, func(db *authztest.DB) { (&fixture{DB: db, layout: l, tenant: "default"}).build(t) })
	f.rows = firstRows
	f.findTenant(t)
	f.client = f.newClient(t, pgx.QueryExecModeCacheStatement)
	return f
}

const firstRows = 10_000

func (f *fixture) findTenant(t *testing.T) {
	t.Helper()
	if !f.singleTenant {
		require.NoError(t, f.Owner.QueryRow(t.Context(), "SELECT key(1)::text").Scan(&f.tenant))
	}
}

func (f *fixture) build(t *testing.T) {
	t.Helper()
	f.do(t, tables)
	f.findTenant(t)
	text := modelText
	if f.singleTenant {
		text = strings.NewReplacer("tenant: {table: orgs, key: id}\n", "", ", tenant: org_id", "", "    tenant: org_id\n", "").Replace(text)
	}
	if f.isGlobal() {
		text = strings.Replace(text, "roles:", `  note: {table: notes, follows: {miner: miner_id}, rls: {select: "miner:read"}}`+"\nroles:", 1)
	}
	f.Apply(t, text)
	f.do(t, access)
	_, err := pgtest.Pool(t, pgtest.SuperuserURL(t, f.OwnerURL)).Exec(t.Context(), "ALTER ROLE "+f.AppRole+" SET track_functions = 'all'")
	require.NoError(t, err)
	f.grow(t, firstRows)
}

func (f *fixture) do(t *testing.T, sql string) {
	t.Helper()
	leading := "org_id, "
	if f.singleTenant {
		leading = ""
	}
	_, err := f.Owner.Exec(t.Context(), strings.NewReplacer("{type}", f.keyType, "{key}", f.key, "{primary}", f.primaryKey,
		"{tenant}", leading, "{app}", f.AppRole, "{one}", "'"+f.tenant+"'").Replace(sql))
	require.NoError(t, err)
}

// grow adds rows up to a total. Two in three go to the first tenant.
func (f *fixture) grow(t *testing.T, total int) {
	t.Helper()
	f.do(t, fmt.Sprintf(`INSERT INTO miners
		SELECT key(CASE WHEN n %% 3 = 0 THEN 2 + n %% 19 ELSE 1 END), key(n), key(1 + n %% 199), 'o' || n / 50, 'x'
		FROM generate_series(%d, %d) AS n`, f.rows+1, total))
	f.rows = total
	if f.isGlobal() {
		f.do(t, "INSERT INTO notes (miner_id) SELECT id FROM miners EXCEPT SELECT miner_id FROM notes")
	}
	f.do(t, "VACUUM ANALYZE notes, miners, sites, authz.scopes, authz.assignments")
}

func (f *fixture) newClient(t *testing.T, mode pgx.QueryExecMode) *authz.Client {
	t.Helper()
	config, err := pgxpool.ParseConfig(f.AppURL)
	require.NoError(t, err)
	config.MaxConns, config.ConnConfig.DefaultQueryExecMode, config.ConnConfig.Tracer = 1, mode, f.sent
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	client, err := authz.New(t.Context(), pool)
	require.NoError(t, err)
	t.Cleanup(client.Close)
	return client
}

func (f *fixture) as(t *testing.T, user string) context.Context {
	return authz.WithIdentity(t.Context(), authz.Identity{Tenant: f.tenant, Principal: "user:" + user})
}

func texts(t *testing.T, ctx context.Context, on authz.Conn, sql string, args ...any) []string {
	t.Helper()
	rows, _ := on.Query(ctx, sql, args...)
	found, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)
	return found
}

// recorder keeps the statements on the large tables that a pool sends.
type recorder struct {
	mu         sync.Mutex
	statements []string
}

func (r *recorder) note(sql string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if strings.Contains(sql, " miners") || strings.Contains(sql, " notes") || strings.Contains(sql, " tagged") {
		r.statements = append(r.statements, sql)
	}
}

func (r *recorder) take() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	taken := r.statements
	r.statements = nil
	return taken
}

func (r *recorder) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	r.note(data.SQL)
	return ctx
}

func (r *recorder) TraceBatchStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceBatchStartData) context.Context {
	for _, query := range data.Batch.QueuedQueries {
		r.note(query.SQL)
	}
	return ctx
}

func (*recorder) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData)     {}
func (*recorder) TraceBatchQuery(context.Context, *pgx.Conn, pgx.TraceBatchQueryData) {}
func (*recorder) TraceBatchEnd(context.Context, *pgx.Conn, pgx.TraceBatchEndData)     {}
