package rules

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authzsql"
)

const (
	firmTables = `
		CREATE TABLE firms (id int PRIMARY KEY, frozen boolean);
		CREATE TABLE memos (id int PRIMARY KEY, firm int, archived boolean, desk text);
		INSERT INTO firms VALUES (1, false), (2, true);
		INSERT INTO memos VALUES (1, 1, false, 'a'), (2, 2, false, 'a'), (3, 1, true, 'b')`
	firmModel = `
version: 1
tenant: {table: firms, key: id, rls: {select: "memo:read", update: "firm:edit"}}
permissions: {memo: [read, write, pay, pin], firm: [edit]}
resources:
  memo:
    table: memos
    key: id
    tenant: firm
    rls: {select: "memo:read", insert: "memo:write", update: "memo:write", delete: "memo:write"}
    conditions: {archived: {where: archived}, at_desk: {where: "desk = authz.request('desk')"}}
roles:
  boss: {permissions: all, overrides: true}
  temp: {permissions: [{permission: "memo:read", when: [at_desk]}]}
  support: {permissions: ["memo:*", "authz:manage_credentials"]}
forbid:
  frozen: {permissions: ["memo:write"], where: frozen, spares: [support]}
  archived: {permissions: ["memo:write", "memo:pin"], when: [archived]}
  step_up: {permissions: ["memo:pay", "authz:manage_roles"], where: "authz.request('mfa') <> 'yes'"}`
	firmAccess = `
		SELECT authz.assign('1', 'user:root', 'boss'), authz.assign('2', 'user:root', 'boss'), authz.assign('2', 'user:zed', 'boss');
		SELECT authz.create_role('2', 'scribe', '{memo:*}'), authz.assign('2', 'user:jo', 'scribe');
		SELECT authz.assign(NULL, 'user:sam', 'support'), authz.assign(NULL, 'user:pat', 'boss'), authz.assign('1', 'user:tom', 'temp')`
	withMFA = `SELECT authz.set_request('{"mfa": "yes"}');`
)

func firms(t *testing.T) *fixture {
	t.Helper()
	return shared(t, firmTables, firmModel, firmAccess)
}

func stepUp(ctx context.Context) context.Context {
	return authz.WithRequest(ctx, map[string]string{"mfa": "yes"})
}

// useKey issues a key in tenant 2, and goes on with it.
func useKey(principal string) string {
	return `SELECT authz.act_as('2', '` + principal + `', id)
		FROM authz.create_credential('2', '` + principal + `', gen_random_uuid()::text, '{"permissions": ["memo:write", "authz:manage_credentials"]}');`
}

func TestAForbidBindsEveryRole(t *testing.T) {
	const insert, newRole = "INSERT INTO memos VALUES (9, 2)", "SELECT authz.create_role('1', 'x', '{memo:read}')"
	firms(t).hold(t, []rule{
		{"all", zed, insert, denied + ": frozen"},
		{"a custom role", user("2", "jo"), insert, denied + ": frozen"},
		{"a platform role", user("2", "pat"), insert, denied + ": frozen"},
		{"but not one that it spares", user("2", "sam"), insert, "INSERT 0 1"},
		{"nor what it does not name", zed, idsOf("memos"), "2"},
		{"a row", root, "DELETE FROM memos RETURNING id", "1"},
		{"across tenants", nobody, "SELECT authz.act_across_tenants('user:root'); UPDATE memos SET desk = 'c' RETURNING id", "1"},
		{"from the next statement", root, "UPDATE firms SET frozen = true; DELETE FROM memos", "DELETE 0"},
		{"where NULL", root, "UPDATE firms SET frozen = NULL; DELETE FROM memos", "DELETE 0"},
		{"a key for one who is spared", zed, useKey("user:sam") + insert, denied + ": frozen"},
		{"or a key that such a key makes", zed, useKey("user:sam") + useKey("user:sam") + insert, denied + ": frozen"},
		{"unless its issuer is spared", user("2", "sam"), useKey("user:sam") + useKey("user:sam") + insert, "INSERT 0 1"},
		{"its columns stay", owner, "ALTER TABLE firms ALTER frozen TYPE text", "error 0A000"},
		{"until they are detached", owner, "SELECT authz.detach_tables('firms'); ALTER TABLE firms ALTER frozen TYPE text", "ALTER TABLE"},
		{"administration", root, newRole, denied + ": step_up"},
		{"with the request", root, withMFA + newRole + "; SELECT authz.can('memo:pay')", "t"},
		{"what is withheld can still be given", zed, "SELECT authz.assign('2', 'user:new', 'scribe'); SELECT 1", "1"},
		{"about another, with the asker's request", root, withMFA + "SELECT authz.has_permission('1', 'user:pat', 'memo:pay')", "t"},
	})
}

func TestNeitherALinkNorWorkAcrossTenantsGoesAroundARule(t *testing.T) {
	f := build(t, firmTables+`; CREATE TABLE blobs (id int PRIMARY KEY); INSERT INTO blobs VALUES (1), (3);
		ALTER TABLE memos ADD blob int; UPDATE memos SET blob = id WHERE firm = 1;
		CREATE TABLE flags (id int PRIMARY KEY); INSERT INTO flags VALUES (1)`, `
version: 1
tenant: {table: firms, key: id}
permissions: {memo: [read, write], blob: [read, print]}
resources:
  memo: {table: memos, key: id, tenant: firm, rls: {select: "memo:read", insert: "memo:write"}, conditions: {archived: {where: archived}}}
  blob: {table: blobs, key: id, global: true, rls: {select: "blob:read"}, through: [{resource: memo, column: blob, permissions: ["blob:*"]}]}
  flag: {table: flags, key: id, global: true, rls: {select: "blob:print"}}
roles: {boss: {permissions: all}}
forbid:
  archived: {permissions: ["blob:read"], when: [archived]}
  banned: {permissions: ["memo:read"], where: "current_setting('authz.tenant') = '2'"}
  paper: {permissions: ["blob:print"], where: "frozen OR authz.request('mfa') <> 'yes'"}`,
		"SELECT authz.assign('1', 'user:root', 'boss'), authz.assign('2', 'user:root', 'boss'), authz.assign(NULL, 'user:pat', 'boss')")
	f.hold(t, []rule{
		{"a new link to a row whose link is forbidden", root, "INSERT INTO memos VALUES (9, 1, false, 'a', 3)", denied + ": blob:read"},
		{"a rule that binds the new link as well", root, "INSERT INTO memos VALUES (9, 1, false, 'a', 1)", "INSERT 0 1"},
		{"a where that reads the identity", nobody, "SELECT authz.act_across_tenants('user:root');" + idsOf("memos"), "1,3"},
		{"no tenant and no request", user("", "pat"), idsOf("flags"), ""},
		{"a tenant and a request", user("1", "pat"), withMFA + idsOf("flags"), "1"},
	})
}

func TestAMissingValueForbidsWithNoTenantHoweverTheRuleReadsIt(t *testing.T) {
	f := build(t, firmTables+`; CREATE TABLE flags (id int PRIMARY KEY);
		CREATE FUNCTION lacks_mfa() RETURNS boolean LANGUAGE plpgsql STABLE AS 'BEGIN RETURN authz.request(''mfa'') <> ''yes''; END';
		CREATE VIEW visits AS SELECT lacks_mfa() AS is_weak;
		CREATE FUNCTION is_set(boolean) RETURNS boolean LANGUAGE sql IMMUTABLE RETURN $1; INSERT INTO flags VALUES (1)`, `
version: 1
tenant: {table: firms, key: id}
permissions: {flag: [by_function, by_view, by_row]}
resources: {flag: {table: flags, key: id, global: true}}
roles: {boss: {permissions: all}}
forbid:
  a: {permissions: ["flag:by_function"], where: "frozen IS TRUE OR lacks_mfa()"}
  b: {permissions: ["flag:by_view"], where: "frozen IS TRUE OR (SELECT is_weak FROM visits)"}
  c: {permissions: ["flag:by_row"], where: "is_set(frozen)"}`, "SELECT authz.assign(NULL, 'user:pat', 'boss')")
	const held = "SELECT p FROM unnest('{by_function,by_view,by_row}'::text[]) AS p WHERE authz.can('flag:' || p, 'flag:1') ORDER BY 1"
	f.expect(t, user("", "pat"), held, "by_row")
	f.expect(t, user("", "pat"), withMFA+held, "by_function,by_row,by_view")
}

func TestARequestIsTextAndEndsWithItsIdentity(t *testing.T) {
	firms(t).hold(t, []rule{
		{"in a condition", tom, `SELECT authz.set_request('{"desk": "b"}');` + idsOf("memos"), "3"},
		{"as text", tom, `SELECT authz.set_request('{"desk": "b'' OR true --"}');` + idsOf("memos"), ""},
		{"act_as", root, withMFA + "SELECT authz.act_as('1', 'user:root'); SELECT authz.can('memo:pay')", "f"},
		{"act_across_tenants", root, withMFA + "SELECT authz.act_across_tenants('user:root'); SELECT authz.request('mfa') IS NULL", "t"},
		{"no object", root, "SELECT authz.set_request('[]')", "error AZ002: JSON object"},
		{"nested", root, `SELECT authz.set_request('{"a": {}}')`, "error AZ002: JSON object"},
		{"at the limit", root, "SELECT authz.set_request(jsonb_build_object('a', repeat('\"', 4095))); SELECT length(authz.request('a'))", "4095"},
		{"past it", root, "SELECT authz.set_request(jsonb_build_object('a', repeat('x', 4096)))", "error AZ008: 4096"},
	})
}

func TestTheRequestTravelsWithTheIdentity(t *testing.T) {
	f := firms(t)
	eachQueryMode(t, f.AppURL, func(t *testing.T, pool *pgxpool.Pool) {
		const paying = "SELECT 1 WHERE authz.can('memo:pay')"
		client, plain := newClient(t, pool), as(t, root)
		prints(t, ids(stepUp(plain), t, client.DB(), paying), "[1]")
		prints(t, ids(authz.WithIdentity(stepUp(t.Context()), root), t, client.DB(), paying), "[1]")
		prints(t, ids(plain, t, client.DB(), paying), "[]")
		must(t, client.Require(stepUp(plain), "memo:pay", ""))
		must(t, client.Tx(stepUp(plain), func(tx pgx.Tx) error {
			must(t, client.RunAs(as(t, zed), tx, func() error {
				prints(t, ids(as(t, zed), t, tx, paying), "[]")
				return nil
			}))
			prints(t, ids(t.Context(), t, tx, paying), "[1]")
			return nil
		}))
		must(t, client.Tx(plain, func(tx pgx.Tx) error {
			must(t, client.WithTx(tx).Require(stepUp(plain), "memo:pay", ""))
			prints(t, ids(plain, t, tx, paying), "[]")
			return nil
		}))

		db := authzsql.OpenDB(client)
		defer db.Close()
		for ctx, want := range map[context.Context]string{plain: "false", stepUp(plain): "true"} {
			var allowed bool
			must(t, db.QueryRowContext(ctx, "SELECT authz.can('memo:pay')").Scan(&allowed))
			prints(t, allowed, want)
			tx, err := db.BeginTx(ctx, nil)
			must(t, err)
			must(t, errors.Join(tx.QueryRowContext(t.Context(), "SELECT authz.can('memo:pay')").Scan(&allowed), tx.Rollback()))
			prints(t, allowed, want)
		}

		for value, want := range map[string]error{strings.Repeat("x", 4096): authz.ErrTooLarge, "\x00": authz.ErrInvalid} {
			ctx := authz.WithRequest(plain, map[string]string{"a": value})
			_, err := client.DB().Exec(ctx, paying)
			fails(t, err, want)
			fails(t, client.Require(ctx, "memo:read", ""), want)
		}
	})
}

func TestMemoryNeverAllowsWhatARuleCouldWithhold(t *testing.T) {
	f, key := firms(t), []byte(strings.Repeat("k", 32))
	client, ctx := newClient(t, f.App, authz.WithCache(authz.CacheConfig{})), stepUp(as(t, root))
	snapshot, err := client.Resolve(ctx)
	must(t, err)
	token, err := authz.MarshalSnapshot(key, time.Minute, snapshot)
	must(t, err)
	received, _, err := authz.UnmarshalSnapshot(key, token)
	must(t, err)
	for _, s := range []*authz.Snapshot{snapshot, received} {
		prints(t, []bool{s.Has("memo:read", s.Root()), s.Has("memo:write", s.Root()), s.Has("memo:pay", s.Root()), s.HasSomewhere("memo:pay")},
			"[true false false false]")
	}
	// Clients of earlier releases know only the limits of keys.
	f.expect(t, root, `SELECT c ? 'memo:read', c ? 'memo:write', c #> '{memo:pin,rows}'
		FROM jsonb_extract_path(authz._resolve('1', 'user:root', NULL, ''), 'credential') AS c`, "t|f|true")

	must(t, client.RequireAll(ctx, []string{"memo:write", "memo:pay"}, ""))
	must(t, client.Require(ctx, "memo:pay", ""))
	fails(t, client.Require(as(t, root), "memo:pay", ""), authz.ErrDenied)
	must(t, client.Require(ctx, "memo:write", ""))
	f.do(t, owner, "UPDATE firms SET frozen = true")
	refusal, _ := errors.AsType[*authz.DeniedError](client.Require(ctx, "memo:write", ""))
	if refusal == nil || refusal.Limit != "forbid.frozen" {
		t.Errorf("the denial is %v", refusal)
	}
	for permission, want := range map[string]string{"memo:pay": "true", "memo:pin": "true", "memo:write": "false"} {
		held, err := client.CheckSomewhere(ctx, permission)
		must(t, err)
		prints(t, held, want)
	}
}

func TestTheLogNamesWhoWasReallyActing(t *testing.T) {
	f := firms(t)
	ctx := authz.WithRequest(as(t, root), map[string]string{"impersonator": "user:staff"})
	_, err := f.client.DB().Exec(ctx, "SELECT authz.assign('1', 'user:new', 'temp')")
	must(t, err)
	fails(t, f.client.Require(ctx, "memo:pay", ""), authz.ErrDenied)
	f.client.Close()
	entries, err := authz.NewAdmin(f.Owner).ListAudit(t.Context(), "1", authz.AuditFilter{About: "user:staff"}, authz.Page{})
	must(t, err)
	var lines []string
	for _, entry := range entries.Items {
		lines = append(lines, entry.Action+" "+entry.Impersonator+" "+entry.Actor)
	}
	slices.Sort(lines)
	prints(t, lines, "[assignment.created user:staff user:root denied user:staff user:root]")
}

func TestMistakesInAForbidAreNamedWithTheirLine(t *testing.T) {
	f := bare(t, firmTables)
	for _, c := range [][3]string{
		{`["memo:write"], where`, `["memo:wrote"], where`, `model.yaml:17: unknown permission "memo:wrote"`},
		{"spares: [support]", "spares: [helper]", `model.yaml:17: unknown role "helper"`},
		{"where: frozen", "where: frosen", `column "frosen" does not exist`},
		{"when: [archived]", "when: [archivd]", `model.yaml:18: unknown condition "archivd"`},
		{"when: [archived]", "wen: [archived]", `model.yaml:18: unknown key "wen"`},
		{`["memo:write"], where`, `[], where`, "must list the permissions"},
	} {
		if _, err := f.apply(t.Context(), edited(t, firmModel, c[0], c[1])); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %s: got %v, want %s", c[1], err, c[2])
		}
	}
}

func TestTheDoctorWarnsOfARuleThatNobodyCanEnd(t *testing.T) {
	f := firms(t)
	const lockouts = "SELECT object FROM authz.doctor() WHERE code = 'forbid_locks_out'"
	f.expect(t, owner, lockouts, "")
	f.Apply(t, edited(t, firmModel, `["memo:write"], where`, `["memo:write", "firm:edit"], where`))
	f.expect(t, owner, lockouts, "")
	f.do(t, owner, "SELECT authz.revoke(NULL, 'user:sam', 'support')")
	f.expect(t, owner, lockouts, "forbid frozen")
}

func TestTakingTheRulesOutRestoresThePolicies(t *testing.T) {
	const policies = "SELECT tablename, policyname, qual, with_check FROM pg_policies ORDER BY 1, 2"
	without, _, _ := strings.Cut(firmModel, "forbid:")
	f := build(t, firmTables, without, firmAccess)
	before := f.do(t, owner, policies)
	f.Apply(t, firmModel)
	f.expect(t, zed, "DELETE FROM memos", "DELETE 0")
	f.Apply(t, without)
	f.expect(t, owner, policies, before)
	f.expect(t, zed, "DELETE FROM memos", "DELETE 1")
}
