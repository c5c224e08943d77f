package release

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/examples/fleet"
)

const (
	checkout      = "../.."
	updateCommand = "go test ./tests/release ./cmd/postern -run Record -update"
)

var update = flag.Bool("update", false, "rewrite the records in testdata")

// requireRecord compares lines with the record at path, which -update rewrites.
func requireRecord(t *testing.T, path string, lines []string) {
	t.Helper()
	require.NotEmpty(t, lines)
	got := strings.Join(lines, "\n") + "\n"
	if *update {
		writeFile(t, path, got)
	}
	require.Equal(t, readFile(t, path), got, "Nothing released may change or go. To record an addition: "+updateCommand)
}

func newFleet(t *testing.T) *authztest.DB {
	t.Helper()
	db := authztest.New(t)
	require.NoError(t, fleet.Setup(t.Context(), db.Owner, db.AppRole))
	require.NoError(t, fleet.Seed(t.Context(), db.Owner))
	return db
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
}
