package docstest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
)

// snippet is the Go in the README, word for word.
func snippet(ctx context.Context, pool *pgxpool.Pool, w io.Writer) error {
	client, err := authz.New(ctx, pool)
	if err != nil {
		return err
	}
	defer client.Close()
	ctx = authz.WithIdentity(ctx, authz.Identity{Tenant: "1", Principal: "user:tom"})

	// Plain SQL, or sqlc's queries, reach only the rows that Tom may read.
	var visible int
	if err := client.DB().QueryRow(ctx, "SELECT count(*) FROM miners").Scan(&visible); err != nil {
		return err
	}
	fmt.Fprintln(w, visible, "miners")

	// For what is not a query, ask. A denial matches authz.ErrDenied.
	return client.Require(ctx, "miner:reboot", "miner:103")
}

func TestTheReadmesModelAndCodeWorkTogether(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	_, err := db.Owner.Exec(t.Context(), `
		CREATE TABLE orgs (id int PRIMARY KEY);
		CREATE TABLE sites (id int PRIMARY KEY, org_id int);
		CREATE TABLE miners (id int PRIMARY KEY, org_id int, site_id int, owner_id text);
		INSERT INTO orgs VALUES (1);
		INSERT INTO sites VALUES (11, 1), (12, 1);
		INSERT INTO miners VALUES (101, 1, 11), (102, 1, 11), (103, 1, 12);
		GRANT SELECT ON miners TO `+db.AppRole)
	must(t, err)

	for _, b := range readBlocks(t, "README.md") {
		switch b.language {
		case "yaml":
			db.Apply(t, b.text)
		case "go":
			if !strings.Contains(strings.ReplaceAll(readFile(t, "readme_test.go"), "\n\t", "\n"), b.text) {
				t.Errorf("this is not the code that is compiled here:\n%s", b.text)
			}
		case "sh":
			requireKnownCommands(t, b.text)
		default:
			t.Errorf("nothing checks this block:\n%s", b.text)
		}
	}

	must(t, authz.NewAdmin(db.Owner).Assign(t.Context(), authz.Assignment{Tenant: "1", Principal: "user:tom", Role: "technician", Scope: "site:11"}))
	var out strings.Builder
	if err := snippet(t.Context(), db.App, &out); !errors.Is(err, authz.ErrDenied) || out.String() != "2 miners\n" {
		t.Errorf("printed %q and returned %v", out.String(), err)
	}
}

// requireKnownCommands takes targets of the Makefile, and lines of the two pages that a test follows.
func requireKnownCommands(t *testing.T, commands string) {
	t.Helper()
	start := readFile(t, filepath.Join(checkout, "docs/guide.md")) + readFile(t, filepath.Join(checkout, "docs/going-live.md"))
	for line := range strings.Lines(commands) {
		command, _, _ := strings.Cut(line, "#")
		known, wanted := start, "\n"+strings.TrimSpace(command)
		if target, isMake := strings.CutPrefix(wanted, "\nmake "); isMake {
			known, wanted = readFile(t, filepath.Join(checkout, "Makefile")), "\n"+target+":"
		}
		if !strings.Contains(known, wanted) {
			t.Errorf("nothing runs %q", line)
		}
	}
}
