// Demo shows the fleet example on a throwaway PostgreSQL database.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/examples/fleet/store"
	"github.com/postern-authz/postern/internal/rig/pgserver"
)

var errInterrupted = errors.New("interrupted")

func main() {
	// A signal, or a reader such as head that leaves early, ends the tour but
	// lets the cleanup run.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGPIPE)
	err := run(ctx, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) error {
	server, err := pgserver.Start(ctx)
	if err != nil {
		return err
	}
	return runOn(ctx, server, out)
}

// runOn closes the server, which drops the database, however the tour ends.
func runOn(ctx context.Context, server *pgserver.Server, out io.Writer) error {
	fmt.Fprintf(out, "PostgreSQL: %s\n", server.Source)
	err := show(ctx, server, out)
	if err != nil && ctx.Err() != nil {
		err = errInterrupted
	}
	if closeErr := server.Close(); closeErr != nil {
		return errors.Join(err, closeErr)
	}
	fmt.Fprintln(out, "\nThe database is gone. The rules are in examples/fleet/postern.yaml.")
	return err
}

func show(ctx context.Context, server *pgserver.Server, out io.Writer) error {
	database, err := server.NewDatabase(ctx)
	if err != nil {
		return err
	}

	// The owner migrates and administers.
	owner, err := pgxpool.New(ctx, database.OwnerURL)
	if err != nil {
		return err
	}
	defer owner.Close()
	if err := fleet.Setup(ctx, owner, database.AppRole); err != nil {
		return err
	}
	if err := fleet.Seed(ctx, owner); err != nil {
		return err
	}

	// The application connects as a role that row-level security binds.
	app, err := pgxpool.New(ctx, database.AppURL)
	if err != nil {
		return err
	}
	defer app.Close()
	client, err := authz.New(ctx, app)
	if err != nil {
		return err
	}
	defer client.Close()

	return tour{out: out, client: client, queries: store.New(client.DB()), admin: authz.NewAdmin(client.DB())}.run(ctx)
}
