package production

import (
	"os"
	"testing"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

func TestRollingBackExportedFunctionsClosesTheTablesUntilTheyReturn(t *testing.T) {
	t.Parallel()
	db, dir := pgtest.Empty(t), t.TempDir()
	owner := pgtest.Pool(t, db.OwnerURL)
	_, err := migrate.Export(dir)
	must(t, err)
	team, err := goose.NewProvider(goose.DialectPostgres, stdlib.OpenDBFromPool(owner), os.DirFS(dir))
	must(t, err)
	defer team.Close()
	_, err = team.Up(t.Context())
	must(t, err)
	f := fill(t, &authztest.DB{Owner: owner, App: pgtest.Pool(t, db.AppURL), AppRole: db.AppRole})

	_, err = team.Down(t.Context())
	must(t, err)
	equal(t, one[int](t.Context(), t, f.App, "SELECT count(*) FROM miners"), 0)
	if allowed, err := f.client.Check(as(t, user(1, "root")), "fleet:read", ""); allowed || err == nil {
		t.Errorf("got %v, %v; want an error", allowed, err)
	}

	_, err = team.Up(t.Context())
	must(t, err)
	f.decides(t, f.client, "miners")
	f.isSettled(t, fleetModel)
}
