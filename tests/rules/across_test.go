package rules

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
)

func across(principal, sql string) string {
	return "SELECT authz.act_across_tenants('" + principal + "');" + sql
}

func TestAnIdentityAcrossTenantsReachesInEachWhatItWouldThere(t *testing.T) {
	f := office(t)
	f.do(t, owner, "SELECT authz.assign('3', 'authenticated', 'reader'), authz.assign('2', 'user:1', 'reader', expires_at => '2020-01-01')")
	f.hold(t, []rule{
		{"a tenant switcher", nobody, across("user:2", idsOf("orgs")), "2"},
		{"rows with no tenant column", nobody, across("user:2", idsOf("pages")), "1,3"},
		{"not where all hold something, or an assignment has expired", nobody, across("user:1", idsOf("teams")), "11,12"},
		{"a group is enough", owner, "SELECT authz.add_member('3', 'user:1', 'group:g');" + across("user:1", "SELECT authz.can('work:read', 'team:31')"), "t"},
		{"global rows, by the links of each", nobody, across("user:2", "SELECT id FROM blobs UNION ALL SELECT id FROM people ORDER BY 1"), "1,2,2,3"},
		{"checks", nobody, across("user:2", "SELECT authz.can('work:read', 'page:3'), authz.can('work:read', 'page:2'), authz.can('blob:read', 'blob:2'), authz.can('work:read')"), "t|f|t|f"},
		{"a platform assignment means all", nobody, across("service:cron", "DELETE FROM readings"), "DELETE 3"},
		{"but no tenant that does not exist", nobody, across("service:cron", "INSERT INTO readings (org_id) VALUES (8)"), denied},
		{"a session by its token", nobody, across("service:login", "SELECT person_id FROM logins WHERE token = 'one'"), "1"},
		{"writes obey the row's tenant", nobody, across("user:2", "INSERT INTO papers (id, team_id) VALUES (8, 11), (9, 21) RETURNING id"), "8,9"},
		{"and its scopes", nobody, across("user:2", "INSERT INTO papers (id, team_id) VALUES (9, 12)"), denied},
		{"no row changes tenant", nobody, across("user:2", "UPDATE papers SET team_id = 21 WHERE id = 1"), denied},
		{"nor one that follows", nobody, across("user:2", "UPDATE remarks SET paper_id = 3 WHERE id = 1"), denied},
		{"nor by its column", nobody, across("service:cron", "UPDATE readings SET org_id = 2"), denied},
		{"no link crosses", nobody, across("user:2", "INSERT INTO placements VALUES (11, 3)"), denied},
		{"act_as ends it", nobody, across("user:2", "SELECT authz.act_as('2', 'user:2'); SELECT id, current_setting('search_path') FROM teams"), `21|"$user", public`},
		{"a cursor stays its opener's", worker, "DECLARE c CURSOR FOR TABLE teams;" + across("service:cron", "FETCH c"), denied},
	})
	f.do(t, owner, "SELECT authz.disable_principal('2', 'service:cron')")
	f.expect(t, nobody, across("service:cron", idsOf("teams")), "11,12,31")
}

func TestAKeptPlanServesOneTenantAndSeveralInTurn(t *testing.T) {
	f := office(t)
	f.do(t, owner, `CREATE FUNCTION team_ids() RETURNS SETOF int LANGUAGE plpgsql SET search_path = public AS 'BEGIN RETURN QUERY SELECT id FROM teams ORDER BY id; END'`)
	eachQueryMode(t, f.AppURL, func(t *testing.T, pool *pgxpool.Pool) {
		for _, sql := range []string{idsOf("teams"), idsOf("teams") + " /*authz:boss~~f~0*/", "SELECT team_ids()"} {
			for _, turn := range [][2]string{
				{"act_as('1', 'user:1')", "[11 12]"}, {"act_across_tenants('user:2')", "[11 21]"}, {"act_across_tenants('service:cron')", "[11 12 21 31]"},
				{"act_as('2', 'user:3')", "[21]"}, {"act_across_tenants('service:cron')", "[11 12 21 31]"}, {"act_across_tenants('user:2')", "[11 21]"},
			} {
				must(t, pgx.BeginFunc(t.Context(), pool, func(tx pgx.Tx) error {
					_, err := tx.Exec(t.Context(), "SELECT authz."+turn[0])
					prints(t, ids(t.Context(), t, tx, sql), turn[1])
					return err
				}))
			}
		}
	})

	const kept = "PREPARE kept AS TABLE teams; EXECUTE kept;"
	f.expect(t, boss, kept+across("user:2", "SET LOCAL search_path TO DEFAULT; EXECUTE kept"), "error AZ002: prepared for one tenant")
}

func TestTheClientActsAcrossTenants(t *testing.T) {
	f := office(t)
	client := newClient(t, f.App, authz.WithCache(authz.CacheConfig{}))
	ctx := authz.AcrossTenants(as(t, worker))
	for range 3 {
		prints(t, ids(ctx, t, client.DB(), idsOf("teams")), "[11 21]")
		prints(t, ids(as(t, worker), t, client.DB(), idsOf("teams")), "[11]")
		must(t, client.Require(ctx, "work:read", "team:21"))
		fails(t, client.Require(as(t, user("", "2")), "work:read", "team:21"), authz.ErrDenied)
	}
	must(t, client.Tx(ctx, func(tx pgx.Tx) error {
		must(t, client.RunAs(as(t, boss), tx, func() error {
			prints(t, ids(ctx, t, tx, idsOf("teams")), "[11 12]")
			return nil
		}))
		prints(t, ids(ctx, t, tx, idsOf("teams")), "[11 21]")
		return nil
	}))

	_, err := client.Resolve(ctx)
	fails(t, err, authz.ErrInvalid)
	_, err = client.DB().Exec(authz.AcrossTenants(as(t, authz.Identity{Tenant: "1", Principal: "user:2", Credential: "key"})), "SELECT")
	fails(t, err, authz.ErrInvalid)
	_, err = client.DB().Exec(authz.AcrossTenants(t.Context()), "SELECT")
	fails(t, err, authz.ErrNoIdentity)
}
