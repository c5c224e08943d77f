// Serve runs the fleet example as an HTTP server on a throwaway PostgreSQL database.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/examples/fleet/server"
	"github.com/postern-authz/postern/internal/rig/pgserver"
)

const (
	readTimeout     = 10 * time.Second
	shutdownTimeout = 10 * time.Second
)

func main() {
	port := flag.Uint("port", 8080, "the `port` on 127.0.0.1, or 0 for any free one")
	keysFile := flag.String("keys", "bin/fleet.env", "the `file` to write the address and the API keys to")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *port, *keysFile, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "serve:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, port uint, keysFile string, out io.Writer) (err error) {
	listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	if err != nil {
		return fmt.Errorf("%w; for another port, run make serve PORT=0", err)
	}
	defer listener.Close()

	postgres, err := pgserver.Start(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, postgres.Close()) }()
	database, err := postgres.NewDatabase(ctx)
	if err != nil {
		return err
	}
	keys, err := prepare(ctx, database)
	if err != nil {
		return err
	}

	app, err := pgxpool.New(ctx, database.AppURL)
	if err != nil {
		return err
	}
	defer app.Close()
	logger := slog.New(slog.NewTextHandler(out, nil))
	client, err := authz.New(ctx, app, authz.WithCache(authz.CacheConfig{}), authz.WithLogger(logger))
	if err != nil {
		return err
	}
	defer client.Close()
	handler, err := server.New(ctx, client, logger)
	if err != nil {
		return err
	}
	console, err := server.Console(client)
	if err != nil {
		return err
	}

	address := "http://" + listener.Addr().String()
	if err := writeKeys(keysFile, address, keys); err != nil {
		return err
	}
	defer os.Remove(keysFile)
	fmt.Fprintf(out, greeting, address, postgres.Source, keysFile)
	return serve(ctx, listener, withConsole(handler, console))
}

const greeting = `Fleet is at %s, on PostgreSQL from %s. In another terminal:

  . %s
  curl -s $FLEET/miners -H "Authorization: Bearer $TOM"

examples/fleet/README.md has more. The console is at %[1]s/console.
Ctrl-C stops the server and drops its database.
`

// prepare does all that needs the owner, whose connections the server never has.
func prepare(ctx context.Context, database *pgserver.Database) (keys map[string]string, err error) {
	owner, err := pgxpool.New(ctx, database.OwnerURL)
	if err != nil {
		return nil, err
	}
	defer owner.Close()
	if err := fleet.Setup(ctx, owner, database.AppRole); err != nil {
		return nil, err
	}
	if err := fleet.Seed(ctx, owner); err != nil {
		return nil, err
	}
	return issueKeys(ctx, authz.NewAdmin(owner))
}

// serve lets the requests that are under way finish once ctx ends.
func serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	web := &http.Server{Handler: handler, ReadTimeout: readTimeout}
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	return errors.Join(web.Shutdown(ctx), web.Close())
}
