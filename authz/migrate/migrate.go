// Package migrate installs, upgrades and removes Postern's schema, authz.
//
// Call [Up] at start-up with a pool that connects as the owner of your tables.
// Or, to keep Postern in your own goose folder, use [Export] and never call Up.
//
// Up and [Down] are each one transaction under an advisory lock, so instances
// may boot together and an interrupted run changes nothing. They keep their
// history in authz.goose_version and use none of goose's global state, so they
// do not disturb an application that also uses goose.
package migrate

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/pressly/goose/v3"
)

var (
	// ErrExported means that the database was installed from the files of
	// [Export], so only the application's own migrations may change it.
	ErrExported = errors.New("the authz schema is managed by exported migrations")
	// ErrNewer means that a later version of Postern installed the database.
	ErrNewer = errors.New("the authz schema is newer than this program")
)

// State compares a database with this program.
type State struct {
	// Installed is the database's schema version, or 0 if it has none.
	Installed int64 `json:"installed"`
	// Available is the schema version that this program installs.
	Available int64 `json:"available"`
	// Exported is true if the schema came from the files of [Export].
	Exported bool `json:"exported"`
}

// Up installs or upgrades the schema. It changes nothing if the database has
// this version or a later one. It returns [ErrExported] if the database is
// behind and was installed from exported files.
func Up(ctx context.Context, pool *pgxpool.Pool) error {
	if err := current.up(ctx, pool); err != nil {
		return fmt.Errorf("migrate up: %w", err)
	}
	return nil
}

// Down removes the schema with every role, group and assignment in it, and the
// policies and triggers generated from the model. Protected tables keep their
// rows and stay closed to the app role. It returns [ErrExported] or [ErrNewer]
// for a schema that is not this program's to remove.
func Down(ctx context.Context, pool *pgxpool.Pool) error {
	if err := current.down(ctx, pool); err != nil {
		return fmt.Errorf("migrate down: %w", err)
	}
	return nil
}

// Status reports what is installed. It writes nothing.
func Status(ctx context.Context, pool *pgxpool.Pool) (State, error) {
	var state State
	err := pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) (err error) {
		state, err = current.state(ctx, tx)
		return err
	})
	if err != nil {
		return State{}, fmt.Errorf("migrate status: %w", err)
	}
	return state, nil
}

func (r release) up(ctx context.Context, pool *pgxpool.Pool) error {
	return r.locked(ctx, pool, func(tx pgx.Tx, provider *goose.Provider) error {
		state, err := r.state(ctx, tx)
		switch {
		case err != nil:
			return err
		case state.Installed >= r.version:
			return nil
		case state.Exported:
			return fmt.Errorf("%w and is at version %d, not %d: run \"postern migrate export\" again, then your own migrations",
				ErrExported, state.Installed, r.version)
		}
		// goose makes its version table before it runs the first migration.
		if _, err := tx.Exec(ctx, "CREATE SCHEMA IF NOT EXISTS authz"); err != nil {
			return err
		}
		_, err = provider.Up(ctx)
		return err
	})
}

func (r release) down(ctx context.Context, pool *pgxpool.Pool) error {
	return r.locked(ctx, pool, func(tx pgx.Tx, provider *goose.Provider) error {
		state, err := r.state(ctx, tx)
		switch {
		case err != nil:
			return err
		case state.Exported:
			return fmt.Errorf("%w: roll those back instead", ErrExported)
		case state.Installed > r.version:
			return fmt.Errorf("%w: it is at version %d, and this program knows %d", ErrNewer, state.Installed, r.version)
		case state.Installed == 0:
			return nil
		case state.Installed < r.version:
			// Only this release's functions have a file here to be undone by.
			if _, err := provider.Up(ctx); err != nil {
				return err
			}
		}
		// DownTo would stop at the functions of earlier releases, which are in
		// the history but have no file.
		for _, source := range slices.Backward(provider.ListSources()) {
			if _, err := provider.ApplyVersion(ctx, source.Version, false); err != nil {
				return err
			}
		}
		_, err = tx.Exec(ctx, "DROP TABLE "+versionTable+"; DROP SCHEMA authz")
		return err
	})
}

func (r release) state(ctx context.Context, tx pgx.Tx) (State, error) {
	state := State{Available: r.version}
	// A scan of the catalog sees what committed while this transaction waited
	// for its lock. to_regclass may answer from a cache that has not.
	var tables []string
	err := tx.QueryRow(ctx, `
		SELECT array_agg(schemaname || '.' || tablename) FROM pg_catalog.pg_tables WHERE schemaname = 'authz'`,
	).Scan(&tables)
	if err != nil || !slices.Contains(tables, "authz.installation") {
		return state, err
	}
	state.Exported = !slices.Contains(tables, versionTable)
	err = tx.QueryRow(ctx, "SELECT version FROM authz.installation").Scan(&state.Installed)
	return state, err
}
