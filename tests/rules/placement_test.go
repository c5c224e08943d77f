package rules

import (
	_ "embed"
	"errors"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/model"
)

var (
	//go:embed testdata/office.sql
	officeTables string
	//go:embed testdata/office.yaml
	officeModel string
)

const officeAccess = `
	SELECT authz.assign('1', 'user:1', 'boss'), authz.assign('2', 'user:3', 'boss');
	SELECT authz.assign('1', 'user:2', 'worker', 'team:11'), authz.assign('2', 'user:2', 'worker');
	SELECT authz.assign('1', 'user:4', 'reader', 'shelf:1');
	SELECT authz.assign('1', 'user:6', 'filer');`

var (
	boss      = user("1", "1")
	worker    = user("1", "2") // works in team 11, and in all of tenant 2
	librarian = user("1", "4") // reads shelf 1
	filer     = user("1", "6") // writes everywhere, and reads nothing
	cron      = authz.Identity{Tenant: "1", Principal: "service:cron"}
)

func office(t *testing.T) *fixture {
	t.Helper()
	return shared(t, officeTables, officeModel, officeAccess)
}

func idsOf(table string) string { return "SELECT id FROM " + table + " ORDER BY id" }

// then runs SQL as the owner, and asks on which papers and pages each user holds work:read.
func then(sql string) string {
	return sql + `; SET CONSTRAINTS ALL IMMEDIATE;
		SELECT string_agg(concat(tenant, '/', who, '@', scope), ' ' ORDER BY tenant, who, scope), authz.repair_mirror()
		FROM unnest('{1,2,9}'::text[]) AS tenant, unnest('{3,7}'::text[]) AS who, unnest('{paper:1,page:1,paper:9}'::text[]) AS scope
		WHERE authz.has_permission(tenant, 'user:' || who, 'work:read', scope)`
}

func TestARowWithNoTenantColumnIsInItsParentsTenant(t *testing.T) {
	const share = "SELECT authz.assign('1', 'user:7', 'reader', 'paper:1');"
	office(t).hold(t, []rule{
		{"one level down", boss, idsOf("papers"), "1,2,5"},
		{"two levels down", boss, idsOf("pages"), "1,2,5"},
		{"under a scope", worker, idsOf("pages"), "1"},
		{"checks", boss, "SELECT authz.can('work:read', 'page:1'), authz.can('work:read', 'page:3'), authz.can('work:read', 'paper:4')", "t|f|f"},
		{"it takes assignments", boss, "SELECT authz.assign('1', 'user:7', 'reader', 'paper:2'); SELECT authz.act_as('1', 'user:7');" + idsOf("pages"), "2"},
		{"and conditions", boss, "SELECT authz.assign('1', 'user:2', 'writer'), authz.revoke('1', 'user:2', 'worker', 'team:11'); SELECT authz.act_as('1', 'user:2');" + idsOf("papers"), "2"},
		{"no assignment on another tenant's", boss, "SELECT authz.assign('1', 'user:7', 'reader', 'paper:3')", "error AZ003"},
		{"no insert without a parent", boss, "INSERT INTO papers (id) VALUES (9)", denied},
		{"nor under another tenant's", boss, "INSERT INTO pages VALUES (9, 3)", denied},
		{"no move to another tenant's", boss, "UPDATE papers SET team_id = 21 WHERE id = 1", denied},
		{"a move within the tenant", boss, "UPDATE papers SET team_id = 11 WHERE id = 2; SELECT authz.act_as('1', 'user:2');" + idsOf("pages"), "1,2"},

		{"its parent moves to another tenant", owner, then(share + "UPDATE teams SET org_id = 2 WHERE id = 11"), "2/3@page:1 2/3@paper:1|{}"},
		{"it moves there itself", owner, then(share + "UPDATE papers SET team_id = 21 WHERE id = 1"), "2/3@page:1 2/3@paper:1|{}"},
		{"it loses its parent", owner, then(share + "UPDATE papers SET team_id = NULL WHERE id = 1"), "|{}"},
		{"it is deleted with its parent", owner, then(share + "DELETE FROM teams WHERE id = 11"), "|{}"},
		{"its parent's key changes", owner, then(share + "UPDATE teams SET id = 19 WHERE id = 11"), "1/7@page:1 1/7@paper:1|{}"},
		{"its own key changes", owner, then(share + "UPDATE papers SET id = 9 WHERE id = 1"), "1/7@page:1 1/7@paper:9|{}"},
		{"its tenant's key changes", owner, then(share + "UPDATE orgs SET id = 9 WHERE id = 1"), "9/7@page:1 9/7@paper:1|{}"},
		{"it goes ahead of its parent to a new key", owner,
			then(share + "ALTER TABLE papers DROP CONSTRAINT papers_team_id_fkey; UPDATE papers SET team_id = 19 WHERE id = 1; UPDATE teams SET id = 19 WHERE id = 11"),
			"1/7@page:1 1/7@paper:1|{}"},
	})
}

func TestNoTenantTakesAKeyThatAnothersRowsStillName(t *testing.T) {
	f := office(t)
	f.do(t, owner, "ALTER TABLE papers DROP CONSTRAINT papers_team_id_fkey; DELETE FROM teams WHERE id = 21")
	f.Apply(t, officeModel)
	f.expect(t, boss, "INSERT INTO teams VALUES (21, 1)", denied+": still name")
	f.expect(t, boss, "INSERT INTO teams VALUES (22, 1)", "INSERT 0 1")
}

func TestARowWithNoKeyIsJudgedAtItsParentOrTheRoot(t *testing.T) {
	const (
		values   = "SELECT value FROM readings ORDER BY value"
		asWriter = "SELECT authz.assign('1', 'user:2', 'writer'); SELECT authz.act_as('1', 'user:2');"
	)
	office(t).hold(t, []rule{
		{"at the root", boss, values, "1,2"},
		{"which a scope does not reach", worker, values, ""},
		{"at its parent", worker, "INSERT INTO placements VALUES (11, 1) RETURNING paper_id", "1"},
		{"and no other", worker, "INSERT INTO placements VALUES (12, 1)", denied},
		{"it takes conditions", boss, asWriter + values, "2"},
		{"and fields", filer, "UPDATE readings SET note = 'x'", denied + ": note"},
		{"which conditions can open", boss, asWriter + "UPDATE readings SET note = 'x'", "UPDATE 1"},
		{"it stays in its tenant", boss, "UPDATE readings SET org_id = 2", denied},
		{"no check names it", boss, "SELECT authz.can('work:read', 'reading:1'), authz.can('work:read', 'reading:' || tableoid || ctid) FROM readings LIMIT 1", "f|f"},
		{"and no assignment", boss, "SELECT authz.assign('1', 'user:7', 'reader', 'reading:1')", "error AZ002: has no key"},
	})
}

func TestOnlyPlatformAssignmentsCountOnAGlobalRow(t *testing.T) {
	noTenant := user("", "2")
	office(t).hold(t, []rule{
		{"built-in rows beside the tenant's", boss, idsOf("templates"), "1,2"},
		{"for everyone", user("1", "7"), idsOf("templates"), "1"},
		{"a tenant's admin cannot change them", boss, "UPDATE templates SET name = 'x' RETURNING id", "2"},
		{"nor add one", boss, "INSERT INTO templates VALUES (9, NULL)", denied},
		{"nor make one of the tenant's global", boss, "UPDATE templates SET org_id = NULL WHERE id = 2", denied},
		{"the platform's can", cron, "INSERT INTO templates VALUES (9, NULL) RETURNING id", "9"},
		{"no admin rewrites a password", boss, "UPDATE people SET password_hash = 'x' RETURNING id", "1"},
		{"an identity with no tenant reaches global rows", noTenant, "SELECT id FROM people UNION ALL SELECT id FROM templates", "2,1"},
		{"and nothing else", authz.Identity{Principal: "service:cron"}, "SELECT id FROM teams UNION ALL SELECT id FROM pages UNION ALL SELECT id FROM templates", "1"},
		{"checks agree", noTenant, "SELECT authz.can('person:read', 'person:2'), authz.can('person:read', 'person:1'), authz.can('person:read')", "t|f|f"},
		{"with a NULL tenant too", nobody, "SELECT authz.has_permission(NULL, 'user:2', 'person:update', 'person:2')", "t"},
		{"a tenant that does not exist is not none", user("8", "2"), idsOf("people"), ""},
		{"nor is one that could not", user("x", "2"), idsOf("people"), ""},
		{"no identity reaches nothing", nobody, idsOf("templates"), ""},
		{"the children of a global row are global", authz.Identity{Principal: "service:login"}, "SELECT person_id FROM logins WHERE token = 'two'", "2"},
		{"and so no admin's", boss, "SELECT * FROM logins", ""},
		{"it is no scope", boss, "SELECT authz.assign('1', 'user:7', 'reader', 'template:1')", "error AZ002: global"},
		{"fields of a new one", boss, "SELECT bool_or(can_insert) FROM authz.list_fields('person')", "f"},
	})
}

func TestACredentialReachesAGlobalRowOnlyWhereItsLimitsCanBeJudged(t *testing.T) {
	f := office(t)
	for spec, want := range map[string]string{
		`{"permissions": ["person:update"]}`:                                      "1|t",
		`{"permissions": ["work:read"]}`:                                          "0|f",
		`{"permissions": ["person:update"], "limits": [{"when": ["self"]}]}`:      "1|t",
		`{"permissions": ["person:update"], "limits": [{"within": ["team:11"]}]}`: "0|f",
	} {
		key := boss
		key.Credential = f.do(t, owner, "SELECT id FROM authz.create_credential('1', 'user:1', 'key', '"+spec+"')")
		f.expect(t, key, "WITH changed AS (UPDATE people SET email = 'x' RETURNING 1) SELECT count(*), authz.can('person:update', 'person:1') FROM changed", want)
		key.Tenant = ""
		f.expect(t, key, "UPDATE people SET email = 'x'", "UPDATE 0")
	}
}

func TestTheModelKeepsItsHoldersInBeing(t *testing.T) {
	f := office(t)
	const holds = "SELECT authz.has_permission('1', 'service:cron', 'work:read')"
	f.expect(t, owner, "SELECT authz.revoke(NULL, 'service:cron', 'sweeper')", "error AZ004: the model says so")
	f.expect(t, owner, "SELECT authz.assign(NULL, 'service:cron', 'sweeper'); SELECT authz.revoke(NULL, 'service:cron', 'sweeper');"+holds, "t")
	f.expect(t, owner, "SELECT authz.explain('1', 'service:cron', 'work:read') @? '$.assignments[*] ? (@.source == \"the model\")'", "t")

	changes, err := f.apply(t.Context(), edited(t, officeModel, `held_by: ["service:cron"], `, "", "greeter:", "#"))
	must(t, err)
	prints(t, changes, "[remove role greeter take role sweeper from service:cron]")
	f.expect(t, owner, holds, "f")
}

func TestTheDoctorKnowsOpenTablesAndRolesThatAllHold(t *testing.T) {
	f := office(t)
	const findings = "SELECT code, object FROM authz.doctor() WHERE code IN ('public_role', 'unprotected_table')"
	f.expect(t, owner, findings, "")
	f.Apply(t, edited(t, officeModel, `{permission: "template:read", when: [built_in]}`, `"template:read"`, "open: [countries]", ""))
	f.expect(t, owner, findings, "unprotected_table|public.countries,public_role|everyone")

	f.Apply(t, edited(t, officeModel, "[countries]", "[countries, logins]", "  login: {table", "#"))
	f.expect(t, nobody, "SELECT count(*) FROM logins", "2")
}

func TestAParentAndItsChildrenAreInsertedInOneStatement(t *testing.T) {
	const family = `
		WITH paper AS (INSERT INTO papers (id, team_id) VALUES (9, %) RETURNING id),
			remark AS (INSERT INTO remarks SELECT 9, id FROM paper RETURNING id),
			page AS (INSERT INTO pages SELECT 9, id FROM paper RETURNING id)
		SELECT * FROM remark, page`
	under := func(team string) string { return strings.Replace(family, "%", team, 1) }
	office(t).hold(t, []rule{
		{"for one who holds a scope", worker, under("11"), "9|9"},
		{"but not beside it", worker, under("12"), denied},
		{"three levels", boss, `
			WITH team AS (INSERT INTO teams VALUES (19, 1) RETURNING id), paper AS (INSERT INTO papers (id, team_id) SELECT 9, id FROM team RETURNING id)
			INSERT INTO pages SELECT 9, id FROM paper; SELECT authz.assign('1', 'user:7', 'reader', 'team:19'); SELECT authz.act_as('1', 'user:7');` + idsOf("pages"), "9"},
		{"RETURNING still needs the permission to read", filer, "WITH paper AS (INSERT INTO papers (id, team_id) VALUES (9, 11) RETURNING 9 AS id) INSERT INTO pages SELECT 9, id FROM paper RETURNING id", denied},
		{"which the insert alone does not", filer, "WITH paper AS (INSERT INTO papers (id, team_id) VALUES (9, 11) RETURNING 9 AS id) INSERT INTO pages SELECT 9, id FROM paper", "INSERT 0 1"},
	})
}

func TestAStepOfAConditionTakesAWhereAndAFollowingRowTakesConditions(t *testing.T) {
	as := func(role, who string) string {
		return "SELECT authz.assign('1', 'authenticated', '" + role + "'), authz.revoke('1', 'user:2', 'worker', 'team:11'); SELECT authz.act_as('1', 'user:" + who + "');"
	}
	f := office(t)
	f.do(t, owner, "INSERT INTO seats VALUES (1, 7, 'admin')")
	f.hold(t, []rule{
		{"a seated admin", boss, as("warden", "7") + "SELECT count(*) FROM readings", "2"},
		{"one who has left", boss, as("warden", "5") + "SELECT count(*) FROM readings", "0"},
		{"a junior", boss, as("warden", "2") + "SELECT count(*) FROM readings", "0"},
		{"a remark's own author, and not its paper's", boss, as("writer", "2") + idsOf("remarks"), "2"},
		{"checks agree", boss, as("writer", "2") + "SELECT authz.can('work:write', 'remark:2'), authz.can('work:write', 'remark:3')", "t|f"},
		{"and who_can", boss, "SELECT authz.assign('1', 'authenticated', 'writer', 'team:11'), authz.revoke('1', 'user:2', 'worker', 'team:11'); SELECT principal FROM authz.who_can('1', 'work:grade', 'remark:2')", "service:cron,user:1,user:2"},
	})
}

func TestAPlaceThatCannotBeEnforcedIsRefusedAtItsLine(t *testing.T) {
	f := office(t)
	f.do(t, owner, `
		CREATE TABLE boxes (org_id int, id int, name text, PRIMARY KEY (org_id, id));
		CREATE TABLE lids (id int PRIMARY KEY, box_id int, lid_id int)`)
	const box = "  box: {table: boxes, key: id, tenant: org_id}\n"
	for added, want := range map[string]string{
		"lid: {table: lids, key: id, parent: {box: box_id}}":     "no key that is unique across tenants",
		"lid: {table: lids, key: box_id, parent: {team: id}}":    "unique across tenants",
		"lid: {table: lids, key: id, parent: {lid: lid_id}}":     "in a cycle: lid > lid",
		"lid: {table: lids, key: id, parent: {reading: box_id}}": "reading has no key",
		"lid: {table: lids, key: id}":                            `missing key "tenant"`,

		"lid: {table: lids, key: id, global: true, parent: {team: box_id}}":     "cannot be global",
		"lid: {table: lids, key: id, tenant: box_id, parent: {person: lid_id}}": "person is global",

		`lid: {table: lids, key: id, tenant: box_id, through: [{resource: lid, via: lid_id, permissions: ["work:read"]}]}`:    "cycle: lid > lid",
		`lid: {table: lids, key: id, tenant: box_id, through: [{resource: person, via: lid_id, permissions: ["work:read"]}]}`: "could cross tenants",
		`lid: {table: lids, key: id, global: true, through: [{resource: box, column: name, permissions: ["work:read"]}]}`:     "differ in type",
		`lid: {table: lids, key: id, global: true, through: [{resource: seat, via: box_id, permissions: ["work:read"]}]}`:     "seat has no key",
		`lid: {table: lids, key: id, global: true, through: [{resource: box, permissions: ["work:read"]}]}`:                   `either "column" or "via"`,
		`lid: {table: lids, key: id, global: true, through: [{resource: box, column: id, permissions: []}]}`:                  "must list the permissions",
	} {
		text := edited(t, officeModel, "roles:", box+"  "+added+"\nroles:")
		wantRefusal(t, f, text, added, want)
	}
	for _, mistake := range [][3]string{
		{"[countries]", "[countries, teams]", "cannot be open"},
		{"[countries]", "[countrys]", "does not exist"},
		{"[authenticated]", `["group:staff"]`, "cannot hold a role on the platform"},
		{`["service:cron"]`, `["service:crom"]`, "unknown service"},
		{"left_at IS NULL", "left_on IS NULL", "left_on"},
	} {
		wantRefusal(t, f, edited(t, officeModel, mistake[0], mistake[1]), mistake[1], mistake[2])
	}
}

func wantRefusal(t *testing.T, f *fixture, text, culprit, want string) {
	t.Helper()
	before, _, _ := strings.Cut(text, culprit)
	_, err := f.apply(t.Context(), text)
	if refusal, ok := errors.AsType[*model.Error](err); !ok || refusal.Line != 1+strings.Count(before, "\n") || !strings.Contains(refusal.Error(), want) {
		t.Errorf("%s\ngot %v, want %q at its line", culprit, err, want)
	}
}

func TestNoDeletionMakesATenantsRowsGlobal(t *testing.T) {
	f := office(t)
	f.expect(t, owner, `
		ALTER TABLE templates DROP CONSTRAINT templates_org_id_fkey, ADD FOREIGN KEY (org_id) REFERENCES orgs ON DELETE SET NULL;
		INSERT INTO orgs VALUES (9); INSERT INTO templates VALUES (9, 9); DELETE FROM orgs WHERE id = 9`, "error AZ004: global")
	f.expect(t, owner, "UPDATE templates SET org_id = NULL WHERE id = 2", "UPDATE 1")
}

func TestConditionsGoThroughTheTablesOfARealSchema(t *testing.T) {
	f := office(t)
	f.do(t, owner, "CREATE TABLE crews (team_id int, user_id int); INSERT INTO crews VALUES (12, 7), (21, 7)")
	f.Apply(t, edited(t, officeModel,
		"conditions: {author: {column: author_id}}\n", "conditions: {author: {via: team_id, table: crews, key: team_id, column: user_id}}\n",
		"{self: {column: id}}", "{self: {via: id, table: seats, key: user_id, column: user_id}}"))
	f.do(t, owner, "SELECT authz.assign('1', 'user:7', 'writer'); INSERT INTO seats VALUES (1, 7)")
	f.hold(t, []rule{
		{"members of a team, with no tenant column", user("1", "7"), idsOf("papers"), "2,5"},
		{"a global row's, in the caller's tenant", user("1", "7"), idsOf("people"), "7"},
		{"and not in another", user("2", "7"), idsOf("people"), ""},
		{"across tenants, in each", nobody, across("user:7", "SELECT id, authz.can('person:read', 'person:7') FROM people"), "7|t"},
	})
}
