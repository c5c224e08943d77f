package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestALevelIsLoweredOnlyWhenConfirmed(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.owner("enforce", "none", "miner").want(exitError, "--yes", "in public.miners, the app role reads and writes every tenant's rows")
	f.owner("enforce", "off").want(exitError, "none, tenant and all")
	f.owner("enforce", "all", "minr").want(exitError, `Did you mean "miner"?`)
	f.app("enforce", "none", "--yes").want(exitError, "Connect as the role that owns")
	f.owner("enforce", "all").want(exitYes, "Nothing to change.")

	f.owner("enforce", "none", "miner", "site", "--yes").want(exitYes, "set the level of public.sites to none", "warning: in public.")
	f.owner("enforce", "tenant", "site").want(exitYes)
	require.Subset(t, decode[[]tableLevel](f.owner("enforce", "--json").want(exitYes)), []tableLevel{
		{"public.miners", "miner", "none"}, {"public.sites", "site", "tenant"}, {"public.regions", "region", "all"},
	})
	f.owner("doctor").want(exitNo, "not_enforced")
	f.owner("audit", "list", "--platform", "--action", "enforcement.changed").want(exitYes, "public.sites")
}

func TestApplyGivesNewTablesALevel(t *testing.T) {
	t.Parallel()
	path := tempFile(t, "postern.yaml", foldersModel)
	postern(t, "", "apply", path, "--sql", "--enforce", "off").want(exitError, "one of none, tenant, all")

	f := withFolders(t)
	f.owner("apply", path, "--app-role", f.AppRole, "--enforce", "none").want(exitYes, "set the level of public.folders to none")
	f.owner("apply", path, "--app-role", f.AppRole, "--enforce", "all").want(exitYes, "Nothing to change.")

	f = withFolders(t)
	f.exec(postern(t, "", "apply", path, "--sql", "--app-role", f.AppRole, "--enforce", "tenant").want(exitYes).stdout)
	require.Equal(t, []tableLevel{{"public.folders", "folder", "tenant"}}, decode[[]tableLevel](f.owner("enforce", "--json")))
}

func TestRehearsalListsFindingsUntilTheyAreCleared(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.owner("enforce", "none", "--yes").want(exitYes)
	require.Equal(t, "[]\n", f.owner("rehearsal", "--json").want(exitYes).stdout)
	for _, sql := range []string{"DELETE FROM miner_notes", "UPDATE miners SET name = name", "UPDATE miners SET name = name"} {
		_, err := f.App.Exec(t.Context(), sql)
		require.NoError(t, err)
	}
	listed := f.owner("rehearsal").want(exitNo, "would skip rows", "tables: public.miners", "seen 2 times", "one caller: no identity", "2 findings.")
	require.True(t, strings.HasPrefix(listed.stdout, "UPDATE miners SET name = name\n"), listed.stdout)
	require.EqualValues(t, 2, decode[[]rehearsalFinding](f.owner("rehearsal", "--json").want(exitNo))[0].Count)
	f.app("rehearsal").want(exitError, "Connect as the role that owns")
	f.owner("rehearsal", "--clear").want(exitYes, "Cleared 2 findings.")
	f.owner("rehearsal").want(exitYes, "No findings.")
}

func TestExplainSaysWhatAQueryReachesAndRunsNone(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.owner("explain", "1", "user:ned", "--query", "SELECT m.pool_password FROM miners m JOIN miner_notes n ON n.miner_id = m.id WHERE m.id = $1").want(exitYes,
		"public.miners: reaches 4 of 5 rows in the tenant; reading needs miner:read",
		"1 hidden: the role that grants it is narrowed away, as on miner:105",
		"public.miner_notes: reaches", "only a masked view may show public.miners.pool_password")
	f.owner("explain", "1", "user:olga", "--query", "TABLE miners_masked").want(exitYes, "reaches 1 of 5", "does not hold")
	f.owner("explain", "1", "ned", "--query", "TABLE miner_watchers").want(exitYes, "reaches 0 of", "malformed")

	f.owner("explain", "1", "user:ana", "--query", "DELETE FROM miners").want(exitYes, "reaches 5 of 5")
	for _, query := range []string{"SELECT 1; DELETE FROM miners", "SELECT 1; END; DELETE FROM miners", "DROP TABLE miners", "SELECT FROM minors"} {
		f.owner("explain", "1", "user:ana", "--query", query).want(exitError, "read the statement")
	}
	require.Equal(t, 6, f.count("miners"))
	f.owner("explain", "1", "user:ana", "--query", "SELECT 1").want(exitYes, "no protected table")
	f.owner("explain", "9", "user:ana", "--query", "TABLE sites").want(exitError, "9")
	f.owner("explain", "1", "user:ana", "miner:read", "--query", "TABLE sites").want(exitError, "only TENANT and PRINCIPAL")
	f.app("explain", "1", "user:ana", "--query", "TABLE sites").want(exitError, "Connect as the role that owns")

	f.exec("ALTER TABLE miners DROP owner_id CASCADE")
	f.owner("explain", "1", "user:ana", "--query", "TABLE miners").want(exitError, "postern doctor")
}
