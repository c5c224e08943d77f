// Package rules tests the database and package authz one rule at a time, as the
// unprivileged roles that an application uses.
package rules

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/model"
	"github.com/postern-authz/postern/internal/rig/pgtest"
	"github.com/postern-authz/postern/internal/rig/prepared"
)

var (
	//go:embed testdata/fleet.sql
	fleetTables string
	//go:embed testdata/fleet.yaml
	fleetModel string
)

const fleetAccess = `
	SELECT authz.assign('1', 'user:root', 'owner');
	SELECT authz.assign('1', 'user:ana', 'admin');
	SELECT authz.assign('1', 'user:nia', 'admin'), authz.assign('1', 'user:nia', 'viewer', 'site:12'), authz.assign('1', 'user:nia', 'lockdown', 'site:13');
	SELECT authz.assign('1', 'user:tom', 'operator', 'site:11');
	SELECT authz.assign('1', 'authenticated', 'keeper'), authz.assign('1', 'authenticated', 'customer');
	SELECT authz.assign('2', 'user:zed', 'owner');`

// Who runs a statement. The first two stand for the two database roles with no identity.
var (
	owner  = authz.Identity{Tenant: "as the owner"}
	nobody = authz.Identity{}

	root = user("1", "root") // may do everything
	ana  = user("1", "ana")  // everything but miner:set_pool
	nia  = user("1", "nia")  // like ana, but a viewer at site 12 and locked out of site 13
	tom  = user("1", "tom")  // an operator at site 11
	olga = user("1", "olga") // owns miner 1
	zed  = user("2", "zed")
)

func user(tenant, id string) authz.Identity {
	return authz.Identity{Tenant: tenant, Principal: "user:" + id}
}

func as(t *testing.T, who authz.Identity) context.Context {
	return authz.WithIdentity(t.Context(), who)
}

type fixture struct {
	*authztest.DB
	client *authz.Client
}

const grantAll = "ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO {app};"

// bare has the tables, granted to the app role, and no model.
func bare(t *testing.T, tables string) *fixture {
	t.Helper()
	t.Parallel()
	f := &fixture{DB: authztest.New(t)}
	f.do(t, owner, grantAll+tables)
	return f
}

func build(t *testing.T, tables, modelText, access string) *fixture {
	t.Helper()
	f := bare(t, tables)
	f.Apply(t, modelText)
	f.do(t, owner, access)
	f.client = newClient(t, f.App)
	return f
}

// shared is build for what many tests use, and none with a superuser.
func shared(t *testing.T, tables, modelText, access string) *fixture {
	t.Helper()
	t.Parallel()
	f := &fixture{DB: prepared.DB(t, tables+modelText+access, func(db *authztest.DB) {
		first := &fixture{DB: db}
		first.do(t, owner, grantAll+tables)
		first.Apply(t, modelText)
		first.do(t, owner, access)
	})}
	f.client = newClient(t, f.App)
	return f
}

func fleet(t *testing.T) *fixture {
	t.Helper()
	return shared(t, fleetTables, fleetModel, fleetAccess)
}

func newClient(t *testing.T, pool *pgxpool.Pool, options ...authz.Option) *authz.Client {
	t.Helper()
	client, err := authz.New(t.Context(), pool, options...)
	must(t, err)
	t.Cleanup(client.Close)
	return client
}

// onePool has a single connection, so that each use meets what the last one left.
func onePool(t *testing.T, url string, adjust func(*pgx.ConnConfig)) *pgxpool.Pool {
	t.Helper()
	config, err := pgxpool.ParseConfig(url)
	must(t, err)
	config.MaxConns = 1
	adjust(config.ConnConfig)
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	must(t, err)
	t.Cleanup(pool.Close)
	return pool
}

func eachQueryMode(t *testing.T, url string, test func(*testing.T, *pgxpool.Pool)) {
	for _, mode := range []pgx.QueryExecMode{
		pgx.QueryExecModeCacheStatement, pgx.QueryExecModeCacheDescribe, pgx.QueryExecModeDescribeExec,
		pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol,
	} {
		t.Run(mode.String(), func(t *testing.T) {
			test(t, onePool(t, url, func(config *pgx.ConnConfig) {
				config.DefaultQueryExecMode = mode
				config.RuntimeParams["plan_cache_mode"] = "force_generic_plan"
			}))
		})
	}
}

func (f *fixture) expand(sql string) string {
	return strings.NewReplacer("{app}", f.AppRole, "{owner}", f.OwnerRole).Replace(sql)
}

// asSuperuser is for what only an administrator of the server can set up.
func (f *fixture) asSuperuser(t *testing.T, sql string) {
	t.Helper()
	_, err := pgtest.Pool(t, pgtest.SuperuserURL(t, f.OwnerURL)).Exec(t.Context(), f.expand(sql))
	must(t, err)
}

func (f *fixture) begin(t *testing.T, who authz.Identity, level pgx.TxIsoLevel) pgx.Tx {
	t.Helper()
	pool := f.App
	if who == owner {
		pool = f.Owner
	}
	tx, err := pool.BeginTx(t.Context(), pgx.TxOptions{IsoLevel: level})
	must(t, err)
	t.Cleanup(func() { _ = tx.Rollback(context.Background()) })
	if who.Principal != "" {
		_, err = tx.Exec(t.Context(), "SELECT authz.act_as($1, $2, $3)", who.Tenant, who.Principal, who.Credential)
		must(t, err)
	}
	return tx
}

// outcome describes the last of the statements: its rows, as "a|b,c|d", or its command tag.
func outcome(ctx context.Context, tx pgx.Tx, sql string) (string, error) {
	results, err := tx.Conn().PgConn().Exec(ctx, sql).ReadAll()
	if err != nil {
		return "", err
	}
	last := results[len(results)-1]
	if len(last.Rows) == 0 && !last.CommandTag.Select() {
		return last.CommandTag.String(), nil
	}
	var rows []string
	for _, row := range last.Rows {
		var values []string
		for _, value := range row {
			values = append(values, string(value))
		}
		rows = append(rows, strings.Join(values, "|"))
	}
	return strings.Join(rows, ","), nil
}

// do commits statements that must succeed.
func (f *fixture) do(t *testing.T, who authz.Identity, sql string) string {
	t.Helper()
	tx := f.begin(t, who, "")
	got, err := outcome(t.Context(), tx, f.expand(sql))
	must(t, err)
	must(t, tx.Commit(t.Context()))
	return got
}

const denied = "error 42501"

// expect runs statements and rolls them back. An error is wanted as
// "error SQLSTATE", which ": " and a part of its message may follow.
func (f *fixture) expect(t *testing.T, who authz.Identity, sql, want string) {
	t.Helper()
	tx := f.begin(t, who, "")
	defer tx.Rollback(t.Context())
	got, err := outcome(t.Context(), tx, f.expand(sql))
	if cause, ok := errors.AsType[*pgconn.PgError](err); ok {
		code, part, _ := strings.Cut(want, ": ")
		if code != "error "+cause.Code || !strings.Contains(cause.Message, part) {
			t.Errorf("%s\ngot  %v\nwant %q", sql, err, want)
		}
		return
	}
	must(t, err)
	if got != want {
		t.Errorf("%s\ngot  %q\nwant %q", sql, got, want)
	}
}

type rule struct {
	name      string
	who       authz.Identity
	sql, want string
}

func (f *fixture) hold(t *testing.T, rules []rule) {
	for _, r := range rules {
		t.Run(r.name, func(t *testing.T) { f.expect(t, r.who, r.sql, r.want) })
	}
}

func (f *fixture) apply(ctx context.Context, text string) ([]string, error) {
	parsed, err := model.Parse("model.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return parsed.Apply(ctx, f.Owner, model.ApplyOptions{AppRole: f.AppRole})
}

// edited returns text with each old string replaced, once, by the one after it.
func edited(t *testing.T, text string, pairs ...string) string {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			t.Fatalf("the text lacks %q", pairs[i])
		}
		text = strings.Replace(text, pairs[i], pairs[i+1], 1)
	}
	return text
}

const (
	minerIDs = "SELECT id FROM miners ORDER BY id"
	// inStep prints no change if the mirror matches the tables.
	inStep = "SELECT authz.repair_mirror()"
)

type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

func ids(ctx context.Context, t *testing.T, conn querier, sql string, args ...any) []int64 {
	t.Helper()
	rows, _ := conn.Query(ctx, sql, args...)
	found, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	must(t, err)
	return found
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fails(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}

// prints compares a value by the way it prints.
func prints[T any](t *testing.T, got T, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("got %s, want %s", text, want)
	}
}
