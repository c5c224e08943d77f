package rules

import (
	"testing"

	"github.com/postern-authz/postern/authz"
)

func TestSelectCallsNoFunctionForEachRow(t *testing.T) {
	f := build(t, fleetTables, fleetModel, fleetAccess)
	limited, _ := f.issue(t, ana, `{"permissions": ["miner:read"], "limits": [{"within": ["region:1"], "match": {"tag": ["*"]}, "when": ["alarmed"]}]}`)
	f.asSuperuser(t, "ALTER ROLE {app} SET track_functions = 'all'")
	f.App.Reset()

	// The counters may hold earlier transactions' calls too, so they are read before and after.
	calls := func(who authz.Identity) int64 {
		const count = "SELECT coalesce(sum(calls), 0)::bigint FROM pg_stat_xact_user_functions"
		tx := f.begin(t, who, "")
		defer tx.Rollback(t.Context())
		before := ids(t.Context(), t, tx, count)[0]
		ids(t.Context(), t, tx, minerIDs)
		return ids(t.Context(), t, tx, count)[0] - before
	}
	const rows = 3000
	_, err := f.Owner.Exec(t.Context(), `INSERT INTO miners (id, org_id, site_id, customer_id, tag)
		SELECT 100 + n, 1, 11 + n % 3, 1, 'x' FROM generate_series(1, $1) AS n`, rows)
	must(t, err)
	for _, who := range []authz.Identity{ana, nia, tom, olga, user("1", "cy"), limited} {
		if n := calls(who); n == 0 || n > rows/10 {
			t.Errorf("%v reads %d rows with %d function calls", who, rows, n)
		}
	}
}
