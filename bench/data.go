package main

import (
	"context"
	"embed"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/authz/model"
	"github.com/postern-authz/postern/internal/rig/pgserver"
)

//go:embed *.sql *.yaml
var files embed.FS

// database is one built set of data, and what is open on it.
type database struct {
	*pgserver.Database
	owner   *pgxpool.Pool
	closers []func()
}

func openDatabase(ctx context.Context, server *pgserver.Server) (*database, error) {
	empty, err := server.NewDatabase(ctx)
	if err != nil {
		return nil, err
	}
	d := &database{Database: empty}
	d.owner, err = d.pool(ctx, d.OwnerURL, 2)
	return d, err
}

func (d *database) close() {
	for _, closer := range slices.Backward(d.closers) {
		closer()
	}
}

// pool opens a pool whose connections have the settings, each written name=value.
func (d *database) pool(ctx context.Context, url string, size int32, settings ...string) (*pgxpool.Pool, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.MaxConns = size
	for _, setting := range settings {
		name, value, _ := strings.Cut(setting, "=")
		config.ConnConfig.RuntimeParams[name] = value
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err == nil {
		d.closers = append(d.closers, pool.Close)
	}
	return pool, err
}

// client opens a client on one connection. Denials are not recorded, as the peers record none.
func (d *database) client(ctx context.Context, options ...authz.Option) (*authz.Client, error) {
	pool, err := d.pool(ctx, d.AppURL, 1)
	if err != nil {
		return nil, err
	}
	return d.clientOn(ctx, pool, options...)
}

func (d *database) clientOn(ctx context.Context, pool *pgxpool.Pool, options ...authz.Option) (*authz.Client, error) {
	client, err := authz.New(ctx, pool, append(options, authz.WithoutDenialLog())...)
	if err == nil {
		d.closers = append(d.closers, client.Close)
	}
	return client, err
}

// build makes the fleet at a scale. The unprotected copies are made at scale 1 only.
func (d *database) build(ctx context.Context, scale int) error {
	script := func(url, name string) func() error {
		return func() error { return runScript(ctx, url, name, scale) }
	}
	copies := func() error { return nil }
	if scale == 1 {
		copies = script(d.OwnerURL, "copies.sql")
	}
	steps := []struct {
		name string
		run  func() error
	}{
		{fmt.Sprintf("%d million rows", scale), script(d.OwnerURL, "tables.sql")},
		{"copies", copies},
		{"the model", func() error { return d.install(ctx, embedded("postern.yaml")) }},
		{fmt.Sprintf("%d assignments", 300_000*scale), script(d.SuperuserURL, "crowd.sql")},
		{"statistics", func() error { return d.exec(ctx, "ANALYZE authz.assignments") }},
		{"groups and shares", script(d.OwnerURL, "callers.sql")},
		{"vacuum", func() error { return d.vacuum(ctx) }},
	}
	for _, step := range steps {
		progress("building %s", step.name)
		if err := step.run(); err != nil {
			return fmt.Errorf("build %s: %w", step.name, err)
		}
	}
	return nil
}

// sideDatabase builds a database for one part, from a script of tables, a model and a script of access.
func (b *bench) sideDatabase(ctx context.Context, tables string, modelText []byte, access string) (*database, error) {
	progress("building %s", tables)
	d, err := openDatabase(ctx, b.server)
	if err != nil {
		return nil, err
	}
	if err := runScript(ctx, d.OwnerURL, tables, 1); err != nil {
		return nil, err
	}
	if err := d.install(ctx, modelText); err != nil {
		return nil, err
	}
	if err := runScript(ctx, d.SuperuserURL, access, 1); err != nil {
		return nil, err
	}
	return d, d.vacuum(ctx)
}

func embedded(name string) []byte {
	text, err := files.ReadFile(name)
	if err != nil {
		panic(err)
	}
	return text
}

func (d *database) install(ctx context.Context, modelText []byte) error {
	parsed, err := model.Parse("model", modelText)
	if err != nil {
		return err
	}
	if err := migrate.Up(ctx, d.owner); err != nil {
		return err
	}
	if _, err := parsed.Apply(ctx, d.owner, model.ApplyOptions{AppRole: d.AppRole}); err != nil {
		return err
	}
	return d.exec(ctx, "GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO "+d.AppRole)
}

func (d *database) exec(ctx context.Context, sql string, args ...any) error {
	_, err := d.owner.Exec(ctx, sql, args...)
	return err
}

// vacuum also writes out what the build left dirty, so that no measurement pays for it.
func (d *database) vacuum(ctx context.Context) error {
	conn, err := pgx.Connect(ctx, d.SuperuserURL)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, "VACUUM ANALYZE"); err != nil {
		return err
	}
	_, err = conn.Exec(ctx, "CHECKPOINT")
	return err
}

func runScript(ctx context.Context, url, name string, scale int) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, fmt.Sprintf("SET bench.scale = %d; SET maintenance_work_mem = '512MB'; %s", scale, embedded(name)))
	return err
}

// querier is a pool, a transaction or a client's DB.
type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// column returns the only column of a query.
func column[T any](ctx context.Context, on querier, sql string, args ...any) ([]T, error) {
	rows, err := on.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowTo[T])
}

// as returns a context for a principal of the large tenant.
func as(ctx context.Context, principal string) context.Context {
	return authz.WithIdentity(ctx, authz.Identity{Tenant: "1", Principal: principal})
}
