package client

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/authz/model"
	"github.com/postern-authz/postern/internal/rig/pgserver"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

func TestNoEncodingMakesGoNameAnotherPrincipal(t *testing.T) {
	const unset, utf8 = "application_name=test", "client_encoding=UTF8"
	for _, c := range []struct {
		server, client string
		garbles        bool
	}{
		{"LATIN1", unset, true},
		{"LATIN1", utf8, false},
		{"EUC_JP", unset, true},
		{"SQL_ASCII", unset, false},
		{"UTF8", "client_encoding=LATIN1", true},
	} {
		t.Run(c.server+" "+c.client, func(t *testing.T) {
			t.Parallel()
			db, ctx := pgtest.Encoded(t, c.server), t.Context()
			owner, truth := pgtest.Pool(t, pgserver.WithParameter(db.OwnerURL, c.client)), pgtest.Pool(t, pgserver.WithParameter(db.OwnerURL, utf8))
			require.NoError(t, migrate.Up(ctx, owner))
			run(t, owner, laneTables)
			apply := func(description string) error {
				parsed, err := model.Parse("model", []byte(strings.Replace(laneModel, "{runner: {", "{runner: {description: "+description+", ", 1)))
				require.NoError(t, err)
				_, err = parsed.Apply(ctx, owner, model.ApplyOptions{AppRole: db.AppRole})
				return err
			}
			require.NoError(t, apply("zoë"))
			require.Equal(t, "zoë", text(ctx, t, truth, "SELECT description FROM authz.roles WHERE role = 'runner'"))
			if c.server == "LATIN1" {
				require.ErrorContains(t, apply("走者"), "use a UTF8 database")
			}
			run(t, truth, "SELECT authz.assign('1', 'user:josé', 'runner', 'lane:1'), authz.assign('1', 'user:bo', 'runner')")

			client, pool := connect(t, pgserver.WithParameter(db.AppURL, c.client), nil, authz.WithCache(authz.CacheConfig{}))
			require.Equal(t, "1 2", text(as(t, "bo"), t, client.DB(), laneIDs))
			require.NoError(t, client.Require(as(t, "bo"), "job:run", ""))

			jose, admin := as(t, "josé"), authz.NewAdmin(owner)
			judge := func(err error) {
				t.Helper()
				if c.garbles {
					require.ErrorIs(t, err, authz.ErrInvalid)
					require.ErrorContains(t, err, "client_encoding=UTF8")
				} else {
					require.NoError(t, err)
				}
			}
			judge(client.Require(jose, "job:run", "lane:1"))
			judge(client.DB().QueryRow(jose, "SELECT id FROM lanes").Scan(nil))
			judge(client.Tx(jose, func(tx pgx.Tx) error { return tx.QueryRow(ctx, "SELECT id FROM lanes").Scan(nil) }))
			judge(pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { _, err := client.Adopt(jose, tx); return err }))

			handle, err := sql.Open("pgx", pgserver.WithParameter(db.AppURL, c.client))
			require.NoError(t, err)
			defer handle.Close()
			tx, err := handle.BeginTx(ctx, nil)
			require.NoError(t, err)
			judge(client.AdoptSQL(jose, tx))
			require.NoError(t, tx.Rollback())

			_, err = admin.WhoCan(ctx, "1", "job:run", "lane:1")
			judge(err)
			judge(admin.Revoke(ctx, authz.Assignment{Tenant: "1", Principal: "user:josé", Role: "runner", Scope: "lane:1"}))
			var holds bool
			require.NoError(t, truth.QueryRow(ctx, "SELECT authz.has_permission('1', 'user:josé', 'job:run', 'lane:1')").Scan(&holds))
			require.Equal(t, c.garbles, holds)
			client.Close()
			require.NoError(t, migrate.Down(ctx, owner))
		})
	}
}
