// Package fleet sets up the database of the example application: companies that
// run mining machines at sites in regions.
//
// The rules are in postern.yaml, and package access has its names as constants.
// Package store has the queries, which know nothing of the rules.
package fleet

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/authz/model"
)

//go:generate go run ../../cmd/postern generate postern.yaml --package access --output access/access.go
//go:generate go run ../../cmd/postern generate postern.yaml --sqlc --output sql/postern.sql

var (
	//go:embed migrations/*.sql
	migrations embed.FS
	//go:embed postern.yaml
	modelFile []byte
	//go:embed sql/grants.sql
	grants string
	//go:embed sql/seed.sql
	seed string
)

// Setup brings a database up to date: the application's tables, Postern's
// schema and the model. The pool connects as the owner, and appRole is the role
// that the application connects as. Running it again changes nothing.
func Setup(ctx context.Context, owner *pgxpool.Pool, appRole string) error {
	if err := migrateTables(ctx, owner); err != nil {
		return fmt.Errorf("migrate the fleet tables: %w", err)
	}
	if err := migrate.Up(ctx, owner); err != nil {
		return err
	}
	rules, err := model.Parse("postern.yaml", modelFile)
	if err != nil {
		return err
	}
	if _, err := rules.Apply(ctx, owner, model.ApplyOptions{AppRole: appRole}); err != nil {
		return err
	}
	// Granting comes last, so that the tables are never open without their policies.
	if _, err := owner.Exec(ctx, strings.ReplaceAll(grants, `TO :"app_role"`, "TO "+pgx.Identifier{appRole}.Sanitize())); err != nil {
		return fmt.Errorf("grant the fleet tables: %w", err)
	}
	return nil
}

// Seed fills a database that is set up, and empty, with the two tenants and the
// assignments in sql/seed.sql.
func Seed(ctx context.Context, owner *pgxpool.Pool) error {
	if _, err := owner.Exec(ctx, seed); err != nil {
		return fmt.Errorf("seed the fleet: %w", err)
	}
	return nil
}

func migrateTables(ctx context.Context, owner *pgxpool.Pool) error {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	db := stdlib.OpenDBFromPool(owner)
	defer db.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, db, files)
	if err != nil {
		return err
	}
	_, err = provider.Up(ctx)
	return err
}
