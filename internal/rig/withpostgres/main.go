// Withpostgres runs a command with POSTERN_TEST_DATABASE_URL set, so that the
// tests of all packages share one server.
//
//	go run ./internal/rig/withpostgres go test ./...
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"github.com/postern-authz/postern/internal/rig/pgserver"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "withpostgres:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return errors.New("usage: withpostgres COMMAND [ARGUMENT...]")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	// A test's database is gone before it needs a vacuum.
	server, err := pgserver.StartWith(ctx, map[string]string{"autovacuum": "off"})
	if err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "Using PostgreSQL from", server.Source)

	command := exec.CommandContext(ctx, args[0], args[1:]...)
	command.Env = append(os.Environ(), pgserver.EnvURL+"="+server.URL, pgserver.EnvDir+"=")
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	command.Cancel = func() error { return command.Process.Signal(os.Interrupt) }
	command.WaitDelay = 10 * time.Second
	return errors.Join(command.Run(), server.Close())
}
