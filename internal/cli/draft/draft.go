// Package draft writes a first model for an existing database, or the entries that an applied
// one lacks, from the tables and foreign keys. It grants the app role only what it protects, and lists the rest.
package draft

import (
	"cmp"
	"context"
	"fmt"
	"slices"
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
	// Missing drafts only the tables that the applied model lacks, and takes the app role and the
	// tenants from that model. If it lacks none, the draft is empty.
	Missing bool
}

// Draft is a model, and what has to exist before it can be applied.
type Draft struct {
	// Model is commented YAML. Its last comment repeats SQL.
	Model string `json:"model"`
	// SQL creates the app role, unless it exists, and grants it what the model protects.
	SQL string `json:"sql"`
	// Warning is set if no tenants were found, or if the model would give nobody a role. Its first comment repeats it.
	Warning string `json:"warning,omitempty"`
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

	tables, err := readTables(ctx, queries)
	if err != nil {
		return Draft{}, fmt.Errorf("read the tables: %w", err)
	}
	sample := newSampler(ctx, tx)
	var p *plan
	var views []db.DraftViewsRow
	if options.Missing {
		model, err := readApplied(ctx, queries)
		if err != nil || len(model.missing) == 0 {
			return Draft{}, err
		}
		if p, err = model.newPlan(tables, sample); err != nil {
			return Draft{}, err
		}
		options.AppRole = cmp.Or(options.AppRole, model.AppRole)
		p.decide(slices.DeleteFunc(slices.Clone(tables), func(t *table) bool { return !slices.Contains(model.missing, t.ID) }))
	} else {
		tenants, err := chooseTenancy(ctx, queries, tables, options)
		if err != nil {
			return Draft{}, err
		}
		if views, err = queries.DraftViews(ctx); err != nil {
			return Draft{}, fmt.Errorf("read the views: %w", err)
		}
		p = newPlan(tables, tenants, sample)
		p.decide(tables)
	}
	if sample.err != nil {
		return Draft{}, sample.err
	}
	role, err := readAppRole(ctx, queries, options.AppRole)
	if err != nil {
		return Draft{}, err
	}
	sequences, err := queries.DraftSequences(ctx)
	if err != nil {
		return Draft{}, fmt.Errorf("read the sequences: %w", err)
	}
	for _, v := range views {
		if why := p.viewObstacle(v, views); why != "" {
			p.closed = append(p.closed, leftOut{v.SqlSchema + "." + v.SqlName, why})
		}
	}
	return render(p, role.name, p.roleSQL(role, views, sequences))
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
