package pgserver

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

func start(t *testing.T) *Server {
	t.Helper()
	server, err := Start(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := server.Close(); err != nil {
			t.Error(err)
		}
	})
	return server
}

func query[T any](t *testing.T, url, sql string, args ...any) T {
	t.Helper()
	var result T
	err := withConn(t.Context(), url, func(conn *pgx.Conn) error {
		return conn.QueryRow(t.Context(), sql, args...).Scan(&result)
	})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func leftovers(t *testing.T, server *Server, prefix string) int {
	t.Helper()
	return query[int](t, server.URL, `
		SELECT (SELECT count(*) FROM pg_database WHERE starts_with(datname, $1))
		     + (SELECT count(*) FROM pg_roles WHERE starts_with(rolname, $1))`, prefix)
}

func TestDatabaseHasUnprivilegedRolesAndDropsThem(t *testing.T) {
	server := start(t)
	db, err := server.NewDatabase(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for url, want := range map[string]string{db.OwnerURL: db.OwnerRole + " f t", db.AppURL: db.AppRole + " f f"} {
		got := query[string](t, url, `
			SELECT concat_ws(' ', rolname, rolsuper OR rolbypassrls, r.oid = datdba)
			FROM pg_roles r, pg_database WHERE rolname = current_user AND datname = current_database()`)
		if got != want {
			t.Errorf("role, bypasses RLS, owns the database = %q, want %q", got, want)
		}
	}

	open, err := pgx.Connect(t.Context(), db.AppURL)
	if err != nil {
		t.Fatal(err)
	}
	defer open.Close(t.Context())
	if err := db.Drop(t.Context()); err != nil {
		t.Fatal(err)
	}
	if n := leftovers(t, server, db.Name); n != 0 {
		t.Errorf("%d databases and roles are left", n)
	}
}

func TestClonesBelongToTheirOwnOwnersAndCloseDropsOnlyItsOwn(t *testing.T) {
	other := start(t)
	kept, err := other.NewDatabase(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv(EnvDir, "")
	t.Setenv(EnvURL, other.URL)
	server := start(t)
	template, err := server.NewTemplate(t.Context(), func(ctx context.Context, url string) error {
		return execAll(ctx, url, "CREATE TABLE things AS SELECT 1 AS id")
	})
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		db, err := template.Clone(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		if owner := query[string](t, db.OwnerURL, "SELECT tableowner FROM pg_tables WHERE tablename = 'things'"); owner != db.OwnerRole {
			t.Errorf("the table belongs to %s, want %s", owner, db.OwnerRole)
		}
		if id := query[int](t, db.OwnerURL, "DELETE FROM things RETURNING id"); id != 1 {
			t.Errorf("the copied row is %d, want 1", id)
		}
	}

	if err := server.Close(); err != nil {
		t.Fatal(err)
	}
	if mine, theirs := leftovers(t, other, server.Prefix), leftovers(t, other, kept.Name); mine != 0 || theirs != 3 {
		t.Errorf("Close left %d objects of its own and %d of another's, want 0 and 3", mine, theirs)
	}
}

func TestBadEnvironmentIsRefusedWithItsCause(t *testing.T) {
	server := start(t)
	db, err := server.NewDatabase(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ url, dir, version, want string }{
		{url: server.URL, version: "latest", want: "want a major version"},
		{url: server.URL, version: "99", want: "asks for 99"},
		{url: server.URL, dir: t.TempDir(), want: "set only one"},
		{url: db.OwnerURL, want: "not a superuser"},
		{url: "dbname=postgres", want: "want a URL"},
		{dir: t.TempDir(), want: "initdb is missing"},
	} {
		t.Setenv(EnvURL, c.url)
		t.Setenv(EnvDir, c.dir)
		t.Setenv(EnvVersion, c.version)
		if _, err := Start(t.Context()); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
}

func TestInstallationIsChosenBySupportedMajorVersion(t *testing.T) {
	var bins []string
	for _, version := range []string{"14.9", "17beta1", "16.2 (Debian 16.2-1)"} {
		bin := t.TempDir()
		for _, name := range []string{"initdb", "postgres"} {
			script := "#!/bin/sh\necho 'postgres (PostgreSQL) " + version + "'\n"
			if err := os.WriteFile(filepath.Join(bin, name), []byte(script), 0o755); err != nil {
				t.Fatal(err)
			}
		}
		bins = append(bins, bin)
	}
	for major, want := range map[int]string{0: bins[1], 16: bins[2], 18: ""} {
		if got, _ := findInstallation(t.Context(), bins, major); got.bin != want {
			t.Errorf("version %d: chose %q, want %q", major, got.bin, want)
		}
	}
}
