package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDiffSaysWhoGainsAndLosesAndExitsWithTheAnswer(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	text, err := os.ReadFile(fleetModel)
	require.NoError(t, err)
	diff := func(flag string, edits ...string) result {
		return f.owner("diff", tempFile(t, "new.yaml", strings.NewReplacer(edits...).Replace(string(text))), "--app-role", f.AppRole, flag)
	}
	require.Equal(t, "Access stays the same.\n", diff("--json=false").want(exitYes).stdout)

	edits := []string{`"miner:update", "miner:reboot"]`, `"miner:update", "miner:delete"]`, `delete: "miner:delete"`, `delete: "site:manage"`}
	require.Equal(t, `role technician
  + miner:delete
  - miner:reboot
  1 principal in tenant 1: user:tom

rules
  resources.miner.rls.delete: miner:delete → site:manage

Access would change.
`, diff("--json=false", edits...).want(exitNo).stdout)

	f.exec(`INSERT INTO orgs (name) SELECT 'org' FROM generate_series(1, 12);
		SELECT authz.assign(id::text, 'user:t' || n, 'technician') FROM orgs, generate_series(1, 7) AS n WHERE id > 2`)
	diff("--json=false", edits...).want(exitNo, "7 principals in tenant 1000: user:t1, user:t2, user:t3, user:t4, user:t5 and 2 more", "15 principals in 3 other tenants")
	require.Len(t, decode[accessDiff](diff("--json", edits...).want(exitNo)).Roles, 13)

	diff("--json", "column: owner_id", "column: ownr_id").want(exitError, "new.yaml:66:", `no column "ownr_id"`)
	f.app("diff", fleetModel).want(exitError, "Connect as the role that owns")
	f.exec("DROP FUNCTION authz.diff_model")
	diff("--json").want(exitError, "postern migrate")
}
