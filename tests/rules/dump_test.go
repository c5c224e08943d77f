package rules

import (
	"bytes"
	"os/exec"
	"testing"

	"github.com/postern-authz/postern/internal/pgtest"
)

func TestRestoredDumpEnforcesTheSameRules(t *testing.T) {
	// A server from Docker or a download comes with no client programs.
	if _, err := exec.LookPath("pg_dump"); err != nil {
		t.Skip("pg_dump is not installed")
	}
	f := fleet(t)
	run := func(input []byte, name string, args ...string) []byte {
		t.Helper()
		var complaints bytes.Buffer
		command := exec.CommandContext(t.Context(), name, args...)
		command.Stdin, command.Stderr = bytes.NewReader(input), &complaints
		output, err := command.Output()
		if bytes.Contains(complaints.Bytes(), []byte("server version mismatch")) {
			t.Skip("pg_dump is older than the server")
		} else if err != nil {
			t.Fatalf("%s: %v\n%s", name, err, &complaints)
		}
		return output
	}
	const entries = "SELECT (SELECT count(*) FROM authz.scopes), (SELECT count(*) FROM authz.assignments), (SELECT count(*) FROM authz.revoked_assignments)"
	before := f.do(t, owner, entries)
	dump := run(nil, "pg_dump", "--format=custom", "--dbname", f.OwnerURL)
	f.asSuperuser(t, "DROP OWNED BY {owner} CASCADE")
	run(dump, "pg_restore", "--exit-on-error", "--dbname", pgtest.SuperuserURL(t, f.OwnerURL))

	f.expect(t, owner, entries, before)
	f.expect(t, nia, minerIDs, "1,2,4")
	f.expect(t, ana, "UPDATE miners SET pool_url = 'x'", denied)
	f.expect(t, owner, "SELECT authz.apply_model(document), authz.repair_mirror() FROM authz.model", "{}|{}")
}
