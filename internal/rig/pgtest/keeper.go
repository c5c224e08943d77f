package pgtest

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/postern-authz/postern/internal/rig/pgserver"
)

// A test binary has no hook at exit short of TestMain, and none at all when it
// panics or is killed. So the server belongs to a keeper: a second run of the
// same binary that cleans up when its standard input closes, which happens
// however the tests end.
const envKeeper = "POSTERN_TEST_KEEPER"

// greeting is the keeper's one message.
type greeting struct {
	Server  *pgserver.Server `json:"postern_server"`
	Failure string           `json:"postern_failure"`
}

var (
	// packageDir is read before any test changes directory: starting a server
	// runs the go command, which must be inside the module.
	packageDir, _ = os.Getwd()
	// lifeline keeps the keeper's input from being collected, and so closed.
	lifeline io.Closer
)

func init() {
	if os.Getenv(envKeeper) == "" {
		return
	}
	if err := keep(); err != nil {
		os.Exit(1)
	}
	os.Exit(0)
}

func keep() error {
	// A signal meant for the tests must not cut the cleaning short.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()

	reply := json.NewEncoder(os.Stdout)
	server, err := pgserver.Start(ctx)
	if err != nil {
		return errors.Join(err, reply.Encode(greeting{Failure: err.Error()}))
	}
	if err = reply.Encode(greeting{Server: server}); err == nil {
		_, err = io.Copy(io.Discard, os.Stdin)
	}
	return errors.Join(err, server.Close())
}

func startKeeper() (*pgserver.Server, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	keeper := exec.CommandContext(context.Background(), self)
	keeper.Dir = packageDir
	keeper.Env = append(os.Environ(), envKeeper+"=1")
	// go test reuses a cached result unless a variable that the tests read has changed.
	for _, name := range []string{pgserver.EnvURL, pgserver.EnvDir, pgserver.EnvVersion} {
		keeper.Env = append(keeper.Env, name+"="+os.Getenv(name))
	}
	if lifeline, err = keeper.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := keeper.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := keeper.Start(); err != nil {
		return nil, err
	}
	server, err := readGreeting(output)
	if err != nil {
		return nil, errors.Join(err, lifeline.Close())
	}
	return server, nil
}

// readGreeting passes over whatever other packages print as they initialise.
func readGreeting(output io.Reader) (*pgserver.Server, error) {
	lines := bufio.NewReader(output)
	for {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return nil, fmt.Errorf("the process that starts PostgreSQL ended early: %w", err)
		}
		var hello greeting
		switch {
		case json.Unmarshal(line, &hello) != nil:
		case hello.Failure != "":
			return nil, errors.New(hello.Failure)
		case hello.Server != nil:
			return hello.Server, nil
		}
	}
}
