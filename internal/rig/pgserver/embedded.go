package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	embedded "github.com/fergusstrange/embedded-postgres/v2"
)

const supervisorPackage = "github.com/fergusstrange/embedded-postgres/v2/cmd/embedded-postgres"

// nobody runs the server for root, which PostgreSQL refuses to run as.
var nobody = embedded.User{UID: 65534, GID: 65534}

var downloads = map[int]embedded.PostgresVersion{
	15: embedded.V15,
	16: embedded.V16,
	17: embedded.V17,
	18: embedded.V18,
}

func startInstalled(ctx context.Context, installed installation, settings map[string]string) (*Server, error) {
	return startEmbedded(ctx, installed.bin, settings, func(scratch string) (embedded.Config, error) {
		root, err := installed.stage(scratch)
		version := embedded.PostgresVersion(fmt.Sprintf("%d.0", installed.major))
		return embedded.DefaultConfig().Version(version).Provider(embedded.LocalProvider(root)), err
	})
}

func startDownloaded(ctx context.Context, major int, settings map[string]string) (*Server, error) {
	version, ok := downloads[major]
	if !ok {
		return nil, fmt.Errorf("there is no download of PostgreSQL %d", major)
	}
	return startEmbedded(ctx, "a download of "+string(version), settings, func(string) (embedded.Config, error) {
		return embedded.DefaultConfig().Version(version).StartTimeout(10 * time.Minute), nil
	})
}

// startEmbedded runs a server from the binaries that configure chooses. It is
// given a folder that lasts as long as the server.
func startEmbedded(
	ctx context.Context, source string, settings map[string]string,
	configure func(scratch string) (embedded.Config, error),
) (_ *Server, err error) {
	scratch, err := os.MkdirTemp("", "postern-postgres-")
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("start PostgreSQL from %s: %w", source, err), os.RemoveAll(scratch))
		}
	}()

	config, err := configure(scratch)
	if err != nil {
		return nil, err
	}
	supervisor, err := buildSupervisor(ctx, scratch)
	if err != nil {
		return nil, err
	}
	config = config.Port(0).Password(rand.Text()).StartParameters(settings).Supervisor(supervisor)
	if os.Geteuid() == 0 {
		config = config.RunAs(nobody)
	}

	// The library stops the server when its context ends. Here ctx bounds only
	// the start, so that an interrupted caller can still clean up.
	lifetime, end := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, end)()
	postgres := embedded.NewDatabase(config)
	if err := postgres.StartContext(lifetime); err != nil {
		return nil, err
	}
	return &Server{URL: postgres.ConnectionURL(), Source: source, stop: func() error {
		defer end()
		return errors.Join(postgres.Close(), os.RemoveAll(scratch))
	}}, nil
}

// buildSupervisor builds the program that stops the server if this process
// dies. Its source is in the module cache or the vendor folder, so it needs no download.
func buildSupervisor(ctx context.Context, dir string) (string, error) {
	if path := os.Getenv("EP_SUPERVISOR"); path != "" {
		return path, nil
	}
	path := filepath.Join(dir, "supervisor.exe")
	output, err := exec.CommandContext(ctx, "go", "build", "-o", path, supervisorPackage).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build %s (or name a built one in EP_SUPERVISOR): %w\n%s", supervisorPackage, err, output)
	}
	return path, nil
}
