package rules

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz/model"
)

func (f *fixture) major(t *testing.T) int {
	t.Helper()
	number, err := strconv.Atoi(f.do(t, owner, "SHOW server_version_num"))
	must(t, err)
	return number / 10000
}

// eachLayout runs a test on plain and on partitioned tables, with each kind of generated column that
// the server has. In the tables' SQL, {generated} stands for that kind, and {TABLE by COLUMN} for the way to partition.
func eachLayout(t *testing.T, tables, modelText, access string, test func(*testing.T, *fixture)) {
	t.Parallel()
	for _, layout := range []string{"plain", "partitioned"} {
		t.Run(layout, func(t *testing.T) {
			f := bare(t, "")
			kinds := []string{"STORED"}
			if f.major(t) >= 18 {
				kinds = append(kinds, "VIRTUAL")
			}
			for _, kind := range kinds {
				f.do(t, owner, "SELECT authz.detach_model(); DELETE FROM authz.assignments; DROP SCHEMA IF EXISTS shop CASCADE")
				f.do(t, owner, "CREATE SCHEMA shop; SET LOCAL search_path = shop;"+layOut(strings.ReplaceAll(tables, "{generated}", kind), layout == "partitioned")+`;
					GRANT USAGE ON SCHEMA shop TO {app}; GRANT ALL ON ALL TABLES IN SCHEMA shop TO {app}`)
				f.Apply(t, modelText)
				f.do(t, owner, access)
				t.Run(kind, func(t *testing.T) { test(t, f) })
			}
		})
	}
}

// layOut turns each "{TABLE by COLUMN}" into a partition for negative values and one for the rest, or into nothing.
func layOut(tables string, partitioned bool) string {
	return partitionMark.ReplaceAllString(tables, map[bool]string{true: `PARTITION BY RANGE ($2);
		CREATE TABLE ${1}_low PARTITION OF $1 FOR VALUES FROM (MINVALUE) TO (0); CREATE TABLE ${1}_rest PARTITION OF $1 DEFAULT`}[partitioned])
}

var partitionMark = regexp.MustCompile(`\{(\w+) by (\w+)\}`)

func TestRulesJudgeTheRowAsItIsStored(t *testing.T) {
	const tables = `
		CREATE DOMAIN email AS text NOT NULL;
		CREATE DOMAIN grade AS integer DEFAULT 3;
		CREATE TABLE sites (id integer PRIMARY KEY);
		CREATE TABLE claims (
			id integer PRIMARY KEY, body jsonb NOT NULL DEFAULT '{}', qty integer, made_by text, detour integer,
			site integer GENERATED ALWAYS AS ((body ->> 'site')::integer) {generated},
			total integer GENERATED ALWAYS AS (qty * 100) {generated},
			code text, code_length integer GENERATED ALWAYS AS (length(code)) {generated},
			number bigint GENERATED ALWAYS AS IDENTITY,
			approved boolean NOT NULL DEFAULT false, note text, touched integer, grade grade, author name DEFAULT current_user
		) {claims by id};
		CREATE TABLE contacts (id integer PRIMARY KEY, address email);
		INSERT INTO sites VALUES (1), (2);
		INSERT INTO claims (id, body, qty, code) VALUES (1, '{"site": 1}', 1, 'ab');
		CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN
			NEW.touched := 1;
			NEW.made_by := coalesce(NEW.made_by, substr(current_setting('authz.principal', true), 6));
			NEW.body := NEW.body || jsonb_strip_nulls(jsonb_build_object('site', NEW.detour));
			NEW.id := CASE WHEN NEW.note = 'renumber' THEN -abs(NEW.id) ELSE NEW.id END;
			RETURN NEW;
		END $$;
		CREATE TRIGGER "!first" BEFORE INSERT OR UPDATE ON claims FOR EACH ROW WHEN (NEW.note IS NULL) EXECUTE FUNCTION stamp();
		CREATE TRIGGER "~läst" BEFORE INSERT OR UPDATE ON claims FOR EACH ROW WHEN (NEW.note IS NOT NULL) EXECUTE FUNCTION stamp()`
	const modelText = `
version: 1
permissions: {x: [read, create, update, delete, approve, note]}
resources:
  site: {table: shop.sites, key: id, narrows: true}
  claim:
    table: shop.claims
    key: id
    parent: {site: site}
    rls: &rls {select: "x:read", insert: "x:create", update: "x:update", delete: "x:delete"}
    conditions: {small: {where: "coalesce(total, 0) <= 100"}, mine: {column: made_by}}
    fields:
      approved: {insert: "x:approve", update: "x:approve"}
      note: {insert: "x:note"}
      touched: &never {insert: deny, update: deny}
      number: *never
      grade: *never
      author: *never
      code_length: *never
  contact: {table: shop.contacts, key: id, rls: *rls, fields: {address: {insert: "x:create"}}}
roles:
  fixer: {permissions: ["x:read", "x:update"]}
  clerk:
    includes: [fixer]
    permissions: ["x:create", "x:delete", {permission: "x:approve", when: [small]}, {permission: "x:note", when: [mine]}]
`
	const access = `SELECT authz.assign('default', 'user:kim', 'clerk'), authz.assign('default', 'user:kim', 'fixer', 'site:2'),
		authz.assign('default', 'user:bob', 'fixer', 'claim:1')`
	kim := user("default", "kim")
	const insert, update = "INSERT INTO shop.claims ", "UPDATE shop.claims SET "
	eachLayout(t, tables, modelText, access, func(t *testing.T, f *fixture) {
		f.hold(t, []rule{
			{"a generated column denies a field", kim, insert + "(id, qty, approved) VALUES (2, 5, true)", denied + `: "approved"`},
			{"a generated column allows a field", kim, insert + "(id, qty, approved) VALUES (2, 1, true)", "INSERT 0 1"},
			{"each row of a statement is judged on its own", kim, insert + "(id, qty, approved) VALUES (2, 1, true), (3, 5, false), (-4, 1, true)", "INSERT 0 3"},
			{"a later row is judged too", kim, insert + "(id, qty, approved) VALUES (2, 5, false), (3, 5, true)", denied + `: "approved"`},
			{"a merge is judged like an insert", kim, `MERGE INTO shop.claims USING (VALUES (2)) AS s (n) ON id = n
				WHEN NOT MATCHED THEN INSERT (id, qty, approved) VALUES (n, 5, true)`, denied + `: "approved"`},
			{"a column that a trigger fills allows a field", kim, insert + "(id, note) VALUES (2, 'n') RETURNING made_by", "kim"},
			{"another's row does not", kim, insert + "(id, note, made_by) VALUES (2, 'n', 'jo')", denied + `: "note"`},
			{"what a trigger writes is not the caller's", kim, insert + "(id) VALUES (2);" + update + "qty = 1 RETURNING touched", "1,1"},
			{"what the caller writes is, though a trigger replaces it", kim, insert + "(id, touched) VALUES (2, 7)", denied + `: "touched"`},

			{"an identity column takes its next values", kim, insert + "(id) VALUES (2), (3);" + insert + "(id) SELECT generate_series(4, 6)", "INSERT 0 3"},
			{"it takes no other", kim, insert + "(id, number) OVERRIDING SYSTEM VALUE VALUES (2, 777)", denied + `: "number"`},
			{"nor the last one again", kim, insert + "(id) VALUES (2);" + insert + "(id, number) OVERRIDING SYSTEM VALUE SELECT 3, max(number) FROM shop.claims", denied + `: "number"`},
			{"it is not drawn anew", kim, update + "number = DEFAULT", denied + `: "number"`},
			{"a generated field is written through its input", kim, update + "code = 'abc'", denied + `: "code_length"`},
			{"but not if it stays the same", kim, update + "code = 'cd'", "UPDATE 1"},
			{"an insert writes it too", kim, insert + "(id, code) VALUES (2, 'a')", denied + `: "code_length"`},
			{"a domain's default is no write", kim, insert + "(id, grade) VALUES (2, 3)", "INSERT 0 1"},
			{"another value of the domain is", kim, insert + "(id, grade) VALUES (2, 4)", denied + `: "grade"`},
			{"a default is worked out as the caller", kim, insert + "(id, author) VALUES (2, '{owner}')", denied + `: "author"`},
			{"a domain need not allow NULL", kim, "INSERT INTO shop.contacts VALUES (1, 'a@example.com')", "INSERT 0 1"},
			{"for the owner either", owner, "INSERT INTO shop.contacts VALUES (1, 'a@example.com')", "INSERT 0 1"},

			{"a generated parent is no way to move", kim, update + `body = '{"site": 2}'`, denied + ": move"},
			{"it moves where it may", kim, update + "body = '{}'", "UPDATE 1"},
			{"an early trigger is no way to move", kim, update + "detour = 2", denied + ": move"},
			{"nor a late one", kim, update + "detour = 2, note = 'n'", denied + ": move"},
			{"nor to change a key", kim, update + "note = 'renumber'", denied + `: column "id"`},
			{"the mirror follows a generated parent", owner, update + `detour = 2;
				SELECT authz.has_permission('default', 'user:kim', 'x:delete', 'claim:1'), authz.repair_mirror()`, "f|{}"},
		})
	})
}

func TestAGeneratedTenantColumnEndsAssignmentsWithItsRow(t *testing.T) {
	eachLayout(t, `
		CREATE TABLE docs (id integer PRIMARY KEY, body jsonb, org integer GENERATED ALWAYS AS ((body ->> 'org')::integer) {generated}) {docs by id};
		INSERT INTO docs VALUES (7, '{"org": 1}')`,
		"version: 1\ntenant: {}\nresources:\n  doc: {table: shop.docs, key: id, tenant: org, "+simpleRLS+"}"+simpleRoles,
		"SELECT authz.create_tenant('1'), authz.assign('1', 'user:ana', 'writer'), authz.assign('1', 'user:bob', 'reader', 'doc:7')",
		func(t *testing.T, f *fixture) {
			f.expect(t, user("1", "bob"), "SELECT id FROM shop.docs", "7")
			f.expect(t, user("1", "ana"), `DELETE FROM shop.docs; INSERT INTO shop.docs VALUES (7, '{"org": 1}');
				SELECT authz.act_as('1', 'user:bob'); SELECT id FROM shop.docs`, "")
		})
}

func TestATriggerOfAnyNameMayReferToItsRow(t *testing.T) {
	f := fleet(t)
	f.do(t, owner, `CREATE FUNCTION start_site() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN
			INSERT INTO miners (id, org_id, site_id) VALUES (NEW.id * 10, NEW.org_id, NEW.id);
			PERFORM authz.assign('1', 'user:max', 'viewer', 'site:' || NEW.id);
			RETURN NULL;
		END $$`)
	for _, name := range []string{" a", "!a", "0", "A", "boards_starter", "~"} {
		f.do(t, owner, `CREATE TRIGGER "`+name+`" AFTER INSERT ON sites FOR EACH ROW EXECUTE FUNCTION start_site()`)
		f.expect(t, ana, "INSERT INTO sites VALUES (14, 1, 1), (15, 1, 2); SELECT authz.act_as('1', 'user:max');"+minerIDs, "140,150")
		f.do(t, owner, `DROP TRIGGER "`+name+`" ON sites`)
	}
}

func TestWhatCannotBeEnforcedIsRefusedByName(t *testing.T) {
	f := bare(t, `
		CREATE DOMAIN token AS uuid DEFAULT gen_random_uuid();
		CREATE DOMAIN secret AS token;
		CREATE TABLE links (id integer PRIMARY KEY, t token, s secret, n serial, twice bigint GENERATED ALWAYS AS (n * 2) STORED, made_by text);
		CREATE TABLE base (id integer PRIMARY KEY); CREATE TABLE heir () INHERITS (base);
		CREATE TABLE spread (id integer) PARTITION BY LIST (id); CREATE TABLE near PARTITION OF spread DEFAULT`)
	f.asSuperuser(t, "CREATE FOREIGN DATA WRAPPER nothing; CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing; GRANT USAGE ON FOREIGN SERVER nowhere TO {owner}")
	f.do(t, owner, "CREATE FOREIGN TABLE far PARTITION OF spread FOR VALUES IN (1) SERVER nowhere")
	for resource, want := range map[string]string{
		"table: links, fields: {t: {insert: deny}}":                         `default of column "t" differs`,
		"table: links, fields: {s: {insert: deny}}":                         `default of column "s" differs`,
		"table: links, fields: {twice: {insert: deny}}":                     `default of column "n" differs`,
		"table: links, conditions: {mine: {where: made_by = current_user}}": "reads the database role",
		"table: links, conditions: {mine: {where: made_by = session_user}}": "reads the database role",
		"table: base":   "public.heir inherits from public.base",
		"table: heir":   "public.heir inherits from public.base",
		"table: near":   "public.near is a partition of public.spread",
		"table: spread": "public.far is a foreign table",
	} {
		_, err := f.apply(t.Context(), "version: 1\nresources:\n  thing: {key: id, "+resource+"}")
		if !errors.Is(err, model.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", resource, err, want)
		}
	}
}
