package rules

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

// everyWay wants RLS, checks, a batch, a filter and who_can to give a user these of the docs.
func (f *fixture) everyWay(t *testing.T, name, want string) {
	t.Helper()
	who, ctx := user("default", name), as(t, user("default", name))
	f.expect(t, who, "SELECT id FROM docs ORDER BY id", want)
	const docs = "SELECT id FROM generate_series(1, 9) AS id, concat('doc:', id) AS doc WHERE "
	f.expect(t, who, docs+"authz.can('x:read', doc)", want)
	f.expect(t, nobody, docs+"authz.has_permission('default', 'user:"+name+"', 'x:read', doc)", want)
	f.expect(t, user("default", "inspector"), docs+"authz.has_permission('default', 'user:"+name+"', 'x:read', doc)", want)
	f.expect(t, nobody, "SELECT id FROM unnest(authz._check_many('default', 'user:"+name+`', NULL, array_fill('x:read'::text, '{20}'),
		ARRAY(SELECT 'doc:' || generate_series(1, 20)))) WITH ORDINALITY AS v (verdict, id) WHERE verdict = 'allowed'`, want)
	f.expect(t, user("default", "inspector"), docs+"EXISTS (SELECT FROM authz.who_can('default', 'x:read', doc) WHERE principal IN ('anyone', 'user:"+name+"'))", want)

	filter, err := f.client.Filter(ctx, "doc", "x:read")
	must(t, err)
	prints(t, ids(ctx, t, f.Owner, "SELECT id FROM docs WHERE "+filter.SQL+" ORDER BY id", filter.Args...), "["+strings.ReplaceAll(want, ",", " ")+"]")
}

// conditionsModel has, for each condition, a role of its name that reads the docs which meet it.
func conditionsModel(conditions map[string]string) string {
	var defined, roles string
	for name, condition := range conditions {
		defined += fmt.Sprintf("      %s: %s\n", name, condition)
		roles += fmt.Sprintf("  %s: {permissions: [{permission: \"x:read\", when: [%[1]s]}]}\n", name)
	}
	return "version: 1\npermissions: {x: [read, audit]}\nresources:\n  doc:\n    table: docs\n    key: id\n    rls: {select: \"x:read\"}\n    conditions:\n" + defined +
		"  page: {table: pages, follows: {label: label}, rls: {select: \"x:audit\"}}\n  label: {table: labels, key: name}\n" +
		"roles:\n  inspector: {permissions: [\"authz:inspect\", \"x:audit\"]}\n" + roles
}

const conditionTables = `
	CREATE EXTENSION citext; CREATE EXTENSION ltree;
	CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
	CREATE DOMAIN nickname AS citext; CREATE DOMAIN word AS text COLLATE "en-x-icu";
	CREATE TABLE docs (id integer PRIMARY KEY, label citext, nick nickname, path ltree, loose text COLLATE caseless, word word, bytes text COLLATE "C", made_by text,
		made_at timestamptz DEFAULT '2020-01-02');
	INSERT INTO docs SELECT id, text, text, path::ltree, text, text, text, made_by
	FROM (VALUES (1, 'public', 'a.b', 'ana'), (2, 'secret', 'a.c', 'bob'), (3, 'SECRET', 'b', 'ana'), (4, NULL, NULL, NULL)) AS v (id, text, path, made_by);
	CREATE TABLE labels (name text COLLATE "C" PRIMARY KEY, keeper text COLLATE "en-x-icu");
	INSERT INTO labels VALUES ('secret', 'linked');
	CREATE TABLE pages (label word); INSERT INTO pages VALUES ('secret'), ('SECRET');
	CREATE FUNCTION caller() RETURNS text LANGUAGE sql STABLE RETURN substr(current_setting('authz.principal', true), 6)`

func TestAConditionSelectsWhatItsExpressionDoes(t *testing.T) {
	expressions := []string{
		"label IS DISTINCT FROM 'secret'", "nullif(label, 'secret') IS NULL", "CASE label WHEN 'secret' THEN true END", "label = 'a' OR label IS NOT DISTINCT FROM 'secret'",
		"nick IN ('secret', 'x')", "(nick, id) < ('SECRET', 3)", "label::text = 'secret'", "path IS DISTINCT FROM 'a.b'", "path <@ 'a'",
		"label = 'secret' AND '2020-01-02'::timestamptz = made_at AND '01/02/2020'::date = '2020-01-02' AND '\\' = chr(92)",
		"loose = 'secret'", "word < 'r'", "bytes < 'r'", "word < 'r' OR bytes < 'a' AND loose = 'secret' AND label = 'secret'",
	}
	conditions := map[string]string{"linked": "{via: word, table: labels, key: name, column: keeper}"}
	access := "SELECT authz.assign('default', 'user:inspector', 'inspector'), authz.assign('default', 'user:linked', 'linked')"
	for i, expression := range expressions {
		conditions[fmt.Sprint("c", i)] = fmt.Sprintf("{where: %q}", expression)
		access += fmt.Sprintf(", authz.assign('default', 'user:c%d', 'c%[1]d')", i)
	}
	f := build(t, conditionTables, conditionsModel(conditions), access)
	compare := func(t *testing.T) {
		for i, expression := range expressions {
			want := f.do(t, owner, "SELECT id FROM docs WHERE "+expression+" ORDER BY id")
			prints(t, want != "" && want != "1,2,3,4", "true")
			f.everyWay(t, fmt.Sprint("c", i), want)
		}
		f.everyWay(t, "linked", "2")
		f.expect(t, user("default", "inspector"), "SELECT label FROM pages", "secret")
	}
	t.Run("as applied", compare)

	f.expect(t, user("default", "c9"), `SET LOCAL timezone = 'Pacific/Chatham'; SET LOCAL datestyle = 'ISO, DMY'; SELECT id FROM docs`, "2,3")

	// A restore makes each function anew from its printed form, with nothing on the search path.
	f.do(t, owner, `SET LOCAL search_path = ''; DO $$ BEGIN
		EXECUTE (SELECT string_agg(pg_get_functiondef(oid), ';') FROM pg_proc WHERE proname LIKE 'doc:when:%'); END $$`)
	t.Run("as restored", compare)
	f.expect(t, owner, "SELECT code FROM authz.doctor() WHERE code = 'drift'", "")
}

func TestAConditionThatReadsTheCallerIsJudgedForWhoeverIsAskedAbout(t *testing.T) {
	f := build(t, conditionTables, conditionsModel(map[string]string{
		"setting":  `{where: "'user:' || made_by = current_setting('authz.principal')"}`,
		"function": `{where: "made_by = caller()"}`,
		"check":    `{where: "id = 4 AND authz.can('x:audit')"}`,
		"keyless":  `{where: "current_setting('authz.credential') = ''"}`,
	}), "SELECT authz.assign('default', 'user:inspector', 'inspector')")
	for _, role := range []string{"setting", "function"} {
		f.do(t, owner, "SELECT authz.assign('default', 'anyone', '"+role+"'), authz.enable_principal('default', 'user:bob')")
		f.everyWay(t, "ana", "1,3")
		f.everyWay(t, "bob", "2")
		f.do(t, owner, "SELECT authz.disable_principal('default', 'user:bob')")
		f.everyWay(t, "bob", "")
		f.expect(t, user("default", "inspector"), "SELECT authz.has_permission('default', 'user:ana', 'x:read', 'doc:1'), current_setting('authz.principal')", "t|user:inspector")
		f.do(t, owner, "SELECT authz.revoke('default', 'anyone', '"+role+"')")
	}

	f.do(t, owner, "SELECT authz.assign('default', 'authenticated', 'check'), authz.assign('default', 'user:cy', 'keyless')")
	f.everyWay(t, "inspector", "4")
	f.everyWay(t, "ana", "")
	f.everyWay(t, "cy", "1,2,3,4")
	key := user("default", "cy")
	key.Credential = f.do(t, owner, `SELECT id FROM authz.create_credential('default', 'user:cy', 'key', '{"permissions": ["x:read"]}')`)
	f.expect(t, key, "SELECT id FROM docs", "")
	allowed, err := f.client.Check(as(t, key), "x:read", "doc:1")
	must(t, err)
	prints(t, allowed, "false")
}

func TestAModelAppliesInATurkishDatabase(t *testing.T) {
	t.Parallel()
	db, ctx := pgtest.Empty(t), t.Context()
	_, err := pgtest.Pool(t, db.SuperuserURL).Exec(ctx,
		"CREATE DATABASE "+db.Name+"_tr OWNER "+db.OwnerRole+" TEMPLATE template0 ENCODING 'UTF8' LOCALE_PROVIDER icu ICU_LOCALE 'tr-TR' LOCALE 'C'")
	must(t, err)
	inTurkish := func(config *pgx.ConnConfig) { config.Database += "_tr" }
	f := &fixture{DB: &authztest.DB{Owner: onePool(t, db.OwnerURL, inTurkish), App: onePool(t, db.AppURL, inTurkish), OwnerRole: db.OwnerRole, AppRole: db.AppRole}}
	must(t, migrate.Up(ctx, f.Owner))
	f.do(t, owner, fleetTables+"; GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO {app}")
	f.Apply(t, edited(t, fleetModel, "    fields:\n", "    field_default: deny\n    fields:\n"))
	f.do(t, owner, fleetAccess+"; ALTER TABLE miners ADD later text")
	f.hold(t, []rule{
		{"letters change case otherwise", owner, "SELECT upper('i')", "İ"},
		{"rows are filtered", nia, minerIDs, "1,2,4"},
		{"fields are guarded", ana, "INSERT INTO miners (id, org_id, pool_url) VALUES (9, 1, 'x')", denied + `: insert column "pool_url"`},
		{"later ones too", ana, "INSERT INTO miners (id, org_id, later) VALUES (9, 1, 'x')", denied + `: insert column "later"`},
	})
}
