package drivers

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestNodePostgres(t *testing.T) {
	s := newShop(t)
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/node")))
	run := func(program string, args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "DATABASE_URL="+s.AppURL)
		output, err := cmd.CombinedOutput()
		require.NoError(t, err, string(output))
		return string(output)
	}
	run("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund")
	require.Equal(t, `user:lee plain [1] named [1]
user:bo plain [1,2] named [1,2]
user:stranger plain [] named []
user:lee with the token of user:bo [1]
user:bo with the token of user:lee [1,2]
prepared statements 3
refused with 42501
no identity []
`, run("node", "lanes.mjs"))
}
