package plans

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/authztest"
)

func TestLoadingMembersReadsAFewBlocksForEachThoughThereWereNone(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	_, err := db.Owner.Exec(t.Context(), "CREATE TABLE crews (who int, crew int); CREATE INDEX ON crews (who)")
	require.NoError(t, err)
	db.Apply(t, "version: 1\nmembers_from: {crews: {table: crews, user: who, group: crew}}")

	const members = 5000
	tx, err := db.Owner.Begin(t.Context())
	require.NoError(t, err)
	defer tx.Rollback(t.Context())
	_, err = tx.Exec(t.Context(), "ANALYZE authz.memberships; INSERT INTO crews VALUES (0, 0)")
	require.NoError(t, err)
	_, err = tx.Exec(t.Context(), "INSERT INTO crews SELECT n, n % 50 FROM generate_series(1, $1::int) AS n", members)
	require.NoError(t, err)
	var blocks int
	require.NoError(t, tx.QueryRow(t.Context(),
		"SELECT sum(pg_stat_get_xact_blocks_fetched(indexrelid)) FROM pg_index WHERE indrelid = 'authz.memberships'::regclass").Scan(&blocks))
	require.Greater(t, blocks, members)
	require.Less(t, blocks, 20*members)
}

func TestAdoptingScopesReadsAFewRowsForEachThoughThereWereNone(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	const folders = 6000
	tx, err := db.Owner.Begin(t.Context())
	require.NoError(t, err)
	defer tx.Rollback(t.Context())
	_, err = tx.Exec(t.Context(), fmt.Sprintf(`ANALYZE authz.scopes;
		CREATE TABLE folders (id int PRIMARY KEY, parent_id int);
		INSERT INTO folders SELECT n, nullif(n / 10, 0) FROM generate_series(1, %d) AS n;
		SELECT authz.apply_model('{"version": 1, "app_role": "%s",
			"resources": {"folder": {"table": "folders", "key": "id", "parent": {"folder": "parent_id"}}}}')`, folders, db.AppRole))
	require.NoError(t, err)
	var rows int
	require.NoError(t, tx.QueryRow(t.Context(),
		"SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index WHERE indrelid = 'authz.scopes'::regclass").Scan(&rows))
	require.Greater(t, rows, folders)
	require.Less(t, rows, 100*folders)
}

func TestMovingScopesDuringALoadTakesNoStatistics(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	_, err := db.Owner.Exec(t.Context(), "CREATE TABLE folders (id int PRIMARY KEY, parent_id int); INSERT INTO folders VALUES (1), (2), (3)")
	require.NoError(t, err)
	db.Apply(t, "version: 1\nresources: {folder: {table: folders, key: id, parent: {folder: parent_id}}}")

	taken := func() (count int) {
		require.NoError(t, db.Owner.QueryRow(t.Context(), "SELECT pg_stat_get_analyze_count('authz.scopes'::regclass)").Scan(&count))
		return count
	}
	before := taken()
	_, err = db.Owner.Exec(t.Context(), `DO $$ BEGIN FOR n IN 4..120 LOOP
		INSERT INTO folders VALUES (n);
		UPDATE folders SET parent_id = n WHERE id <= 3;
	END LOOP; END $$`)
	require.NoError(t, err)
	require.Equal(t, 1, taken()-before, "only the hundredth new scope calls for them")
}
