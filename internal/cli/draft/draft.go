// Package draft writes a first model for an existing database, from its tables
// and foreign keys. Where it cannot protect a table that may need it, it leaves
// the table closed to the app role, and says why.
package draft

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
)

// Options replace guesses. The zero value guesses everything.
type Options struct {
	// AppRole defaults to the database's name followed by "_app".
	AppRole string
	// TenantTable is named as in SQL.
	TenantTable string
	// NoTenant drafts a model without tenants, whatever the tables suggest.
	NoTenant bool
}

// Draft is a model, and what has to exist before it can be applied.
type Draft struct {
	// Model is commented YAML. Its first comment repeats SQL.
	Model string `json:"model"`
	// SQL creates the app role, unless it exists, and grants it the tables.
	SQL string `json:"sql"`
}

// FromDatabase drafts a model for the tables that the pool's role owns.
func FromDatabase(ctx context.Context, pool *pgxpool.Pool, options Options) (Draft, error) {
	// One snapshot keeps the queries in agreement while a migration runs.
	tx, err := pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly})
	if err != nil {
		return Draft{}, err
	}
	defer tx.Rollback(ctx)
	queries := db.New(tx)

	role, err := readAppRole(ctx, queries, options.AppRole)
	if err != nil {
		return Draft{}, err
	}
	tables, err := readTables(ctx, queries)
	if err != nil {
		return Draft{}, fmt.Errorf("read the tables: %w", err)
	}
	tenants, err := chooseTenancy(ctx, queries, tables, options)
	if err != nil {
		return Draft{}, err
	}
	return render(newPlan(tables, tenants), role)
}

type appRole struct {
	name, sqlName string
	exists        bool
}

func readAppRole(ctx context.Context, queries *db.Queries, name string) (appRole, error) {
	database, err := queries.DraftDatabase(ctx)
	if err != nil {
		return appRole{}, err
	}
	name = cmp.Or(name, strings.TrimPrefix(slug(database, 59)+"_app", "pg_"))
	if len(name) > 63 || name == "public" || name == "none" || strings.HasPrefix(name, "pg_") {
		return appRole{}, fmt.Errorf("%q cannot be the app role: PostgreSQL reserves the name, or it is longer than 63 bytes", name)
	}
	role, err := queries.DraftRole(ctx, name)
	if err != nil {
		return appRole{}, err
	}
	if role.Bypasses {
		return appRole{}, fmt.Errorf("%q cannot be the app role: it bypasses row-level security, as the owner, a superuser or with BYPASSRLS", name)
	}
	return appRole{name: name, sqlName: role.SqlName, exists: role.Present}, nil
}
