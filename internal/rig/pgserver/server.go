// Package pgserver finds or starts a PostgreSQL server for tests, the demo and
// the benchmarks, and makes throwaway databases on it.
package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

// The environment variables that choose a server.
const (
	// EnvURL is a superuser's URL on a server that is already running.
	EnvURL = "POSTERN_TEST_DATABASE_URL"
	// EnvDir is a PostgreSQL installation to run: the folder that holds bin.
	EnvDir = "POSTERN_TEST_POSTGRES_DIR"
	// EnvVersion is the major version that the server must have.
	EnvVersion = "POSTERN_TEST_POSTGRES_VERSION"
)

const (
	oldestMajor  = 15
	defaultMajor = 18
)

// Server is a running PostgreSQL server.
type Server struct {
	// URL connects as a superuser.
	URL string
	// Source tells a reader where the server came from.
	Source string
	// Prefix begins the name of every database and role made through this
	// value, which keeps apart the processes that share a server.
	Prefix string

	stop func() error
}

// Start returns the first server it can get: the one at [EnvURL], one run from
// installed binaries, one in Docker, or one run from a download. A server that
// it starts gives up durability for speed. The caller must call [Server.Close].
func Start(ctx context.Context) (*Server, error) {
	return StartWith(ctx, nil)
}

// StartWith is [Start] with PostgreSQL settings, such as "fsync": "on". They do
// not reach a server that is already running.
func StartWith(ctx context.Context, settings map[string]string) (*Server, error) {
	major, err := wantedMajor()
	if err != nil {
		return nil, err
	}
	all := map[string]string{"fsync": "off", "full_page_writes": "off", "max_connections": "300"}
	maps.Copy(all, settings)

	server, err := find(ctx, major, all)
	if err != nil {
		return nil, err
	}
	if err := server.check(ctx, major); err != nil {
		return nil, errors.Join(fmt.Errorf("PostgreSQL from %s: %w", server.Source, err), server.stop())
	}
	server.Prefix = "postern_" + randomName() + "_"
	return server, nil
}

// Close drops every database and role made through s, and stops the server if
// [Start] started it.
func (s *Server) Close() error {
	return errors.Join(s.dropAll(context.Background(), s.Prefix), s.stop())
}

func find(ctx context.Context, major int, settings map[string]string) (*Server, error) {
	address, dir := os.Getenv(EnvURL), os.Getenv(EnvDir)
	switch {
	case address != "" && dir != "":
		return nil, fmt.Errorf("%s and %s name two different servers: set only one", EnvURL, EnvDir)
	case address != "":
		return &Server{URL: address, Source: EnvURL, stop: func() error { return nil }}, nil
	case dir != "":
		chosen, err := installationAt(ctx, dir)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", EnvDir, err)
		}
		return startInstalled(ctx, chosen, settings)
	}

	if installed, ok := findInstallation(ctx, binDirs(), major); ok {
		return startInstalled(ctx, installed, settings)
	}
	if major == 0 {
		major = defaultMajor
	}
	if dockerAnswers(ctx) {
		return startContainer(ctx, major, settings)
	}
	server, err := startDownloaded(ctx, major, settings)
	if err != nil {
		return nil, fmt.Errorf("no PostgreSQL found; install it, start Docker or set %s: %w", EnvURL, err)
	}
	return server, nil
}

// wantedMajor returns 0 when any supported version will do.
func wantedMajor() (int, error) {
	text := os.Getenv(EnvVersion)
	if text == "" {
		return 0, nil
	}
	major, err := strconv.Atoi(text)
	if err != nil || major < oldestMajor {
		return 0, fmt.Errorf("%s is %q: want a major version, %d or later", EnvVersion, text, oldestMajor)
	}
	return major, nil
}

func (s *Server) check(ctx context.Context, wanted int) error {
	if u, err := url.Parse(s.URL); err != nil || (u.Scheme != "postgres" && u.Scheme != "postgresql") {
		return errors.New("want a URL like postgres://user:password@host:5432/postgres")
	}
	return withConn(ctx, s.URL, func(conn *pgx.Conn) error {
		var major int
		var superuser bool
		err := conn.QueryRow(ctx, `
			SELECT current_setting('server_version_num')::int / 10000, current_setting('is_superuser')::bool`,
		).Scan(&major, &superuser)
		switch {
		case err != nil:
			return err
		case major < oldestMajor:
			return fmt.Errorf("its version is %d, and Postern needs %d or later", major, oldestMajor)
		case wanted != 0 && major != wanted:
			return fmt.Errorf("its version is %d, but %s asks for %d", major, EnvVersion, wanted)
		case !superuser:
			return errors.New("the role is not a superuser, which making and dropping test databases needs")
		}
		return nil
	})
}

func withConn(ctx context.Context, address string, use func(*pgx.Conn) error) error {
	conn, err := pgx.Connect(ctx, address)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return use(conn)
}

func randomName() string {
	return strings.ToLower(rand.Text()[:8])
}
