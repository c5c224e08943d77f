package rules

import (
	"errors"
	"flag"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/postern-authz/postern/authz/model"
)

var update = flag.Bool("update", false, "rewrite the golden file")

func TestGeneratedSQLMatchesTheGoldenFile(t *testing.T) {
	const golden = "testdata/generated.sql"
	f := fleet(t)
	got := strings.ReplaceAll(f.do(t, owner, "SELECT authz.generated_sql()"), f.AppRole, "fleet_app")
	if *update {
		must(t, os.WriteFile(golden, []byte(got), 0o644))
	}
	want, err := os.ReadFile(golden)
	must(t, err)
	if got != string(want) {
		t.Errorf("the generated SQL differs from %s; run with -update and read the diff", golden)
	}
}

func TestOfInstancesApplyingTogetherOneChangesAnything(t *testing.T) {
	f := bare(t, fleetTables)
	changed := make([]bool, 3)
	var instances sync.WaitGroup
	for i := range changed {
		instances.Go(func() {
			parsed, err := model.Parse("model.yaml", []byte(fleetModel))
			if err == nil {
				var changes []string
				changes, err = parsed.Apply(t.Context(), f.Owner, model.ApplyOptions{AppRole: f.AppRole, LockTimeout: -1})
				changed[i] = len(changes) > 0
			}
			fails(t, err, nil)
		})
	}
	instances.Wait()
	prints(t, slices.DeleteFunc(changed, func(did bool) bool { return !did }), "[true]")
}

func TestApplyingAgain(t *testing.T) {
	f := fleet(t)
	changes := func(t *testing.T, text string) []string {
		t.Helper()
		changes, err := f.apply(t.Context(), text)
		must(t, err)
		return changes
	}
	t.Run("changes nothing and waits for no writer", func(t *testing.T) {
		_, err := f.begin(t, ana, "").Exec(t.Context(), "UPDATE miners SET tag = 'x'; INSERT INTO sites VALUES (14, 1, 1)")
		must(t, err)
		prints(t, changes(t, fleetModel), "[]")
	})
	t.Run("sees what has changed in the tables since", func(t *testing.T) {
		f.do(t, owner, "ALTER TABLE miners ADD colour text")
		prints(t, len(changes(t, fleetModel)) > 0, "true")
		f.expect(t, tom, "SELECT count(colour) FROM miners_masked", "0")
		f.do(t, owner, "ALTER TABLE miners RENAME tag TO label")
		_, err := f.apply(t.Context(), fleetModel)
		fails(t, err, model.ErrInvalid)
		f.do(t, owner, "ALTER TABLE miners RENAME label TO tag")
	})
	t.Run("changes only what differs", func(t *testing.T) {
		prints(t, changes(t, edited(t, fleetModel, "level: 50", "level: 51")), "[change role operator]")
		prints(t, changes(t, fleetModel), "[change role operator]")
	})
	for name, tampering := range map[string]string{
		"disabled row security": "ALTER TABLE miners DISABLE ROW LEVEL SECURITY",
		"an edited policy":      "ALTER POLICY postern_select ON miners USING (true)",
		"a dropped policy":      "DROP POLICY postern_select ON miners",
		"a widened privilege":   "GRANT SELECT ON miners TO {app}",
		"a disabled trigger":    "ALTER TABLE sites DISABLE TRIGGER \" !postern_mirror\"; INSERT INTO sites VALUES (15, 1, 1)",
	} {
		t.Run("mends "+name, func(t *testing.T) {
			f.do(t, owner, tampering)
			prints(t, len(changes(t, fleetModel)) > 0, "true")
			f.expect(t, tom, minerIDs, "1")
			f.expect(t, tom, "SELECT password FROM miners", denied)
			f.expect(t, owner, inStep, "{}")
		})
	}
	t.Run("refuses to drop what is in use", func(t *testing.T) {
		f.do(t, owner, "SELECT authz.create_scope('1', 'report:q1'), authz.assign('1', 'user:rex', 'viewer', 'region:1')")
		for _, pairs := range [][]string{
			{"  lockdown: {permissions: []}\n", ""},
			{"  report: {}\n", ""},
			{"  region: {table: regions, key: id, tenant: org_id}\n", "", "    parent: {region: region_id}\n", ""},
		} {
			_, err := f.apply(t.Context(), edited(t, fleetModel, pairs...))
			fails(t, err, model.ErrInUse)
		}
		prints(t, changes(t, fleetModel), "[]")
	})
	t.Run("moves scopes when a parent is dropped or added", func(t *testing.T) {
		f.Apply(t, edited(t, fleetModel, "    parent: {region: region_id}\n", ""))
		f.expect(t, user("1", "rex"), minerIDs, "")
		f.Apply(t, fleetModel)
		f.expect(t, user("1", "rex"), minerIDs, "1,2")
	})
	t.Run("lets a column be altered between detach and apply", func(t *testing.T) {
		f.do(t, owner, "SELECT authz.detach_model(); ALTER TABLE miners ALTER site_id TYPE integer; DELETE FROM sites WHERE id = 13")
		f.expect(t, root, minerIDs, "")
		f.Apply(t, fleetModel)
		f.expect(t, nia, minerIDs, "1,2,3,4")
	})
	t.Run("closes a table that leaves the model", func(t *testing.T) {
		f.Apply(t, regexp.MustCompile(`  note:\n(    .*\n)+`).ReplaceAllString(fleetModel, ""))
		f.expect(t, root, "SELECT id FROM miner_notes", "")
	})
}

func TestEachMistakeIsReportedAtItsLineAndNothingIsApplied(t *testing.T) {
	f := bare(t, fleetTables+"CREATE VIEW a_view AS SELECT 1 AS id; CREATE TABLE lax (id bigint PRIMARY KEY DEFERRABLE, org_id bigint)")
	for _, m := range []struct{ old, new, cause, hint string }{
		{"version: 1", "version: 2", "version 2", "version: 1"},
		{"services:", "servises:", `unknown key "servises"`, `"services"`},
		{"narrows: true", "narows: true", `unknown key "narows"`, `"narrows"`},
		{"narrows: true", "narrows: sure", "true or false", ""},
		{"narrows: true", "narrows:", "an empty value", ""},
		{"  report: {}", "  site: {}", "site", ""},
		{"  report: {}", "  a report: {}", "cannot be the name", "ASCII"},
		{"table: sites", "table: sties", `"sties" does not exist`, `"sites"`},
		{"table: sites", "table: 'a b.\"'", "does not exist", ""},
		{"table: sites", "table: a_view", "not one of the application's tables", ""},
		{"{table: regions, key: id,", "{table: regions, key: idd,", `no column "idd"`, `"id"`},
		{"{table: regions, key: id,", "{table: regions, key: org_id,", "unique", "primary key"},
		{"table: regions", "table: lax", "unique", "not deferrable"},
		{"{table: regions, key: id, tenant: org_id}", "{table: regions, key: id}", `missing key "tenant"`, "global"},
		{"{region: region_id}", "{regoin: region_id}", `unknown resource "regoin"`, `"region"`},
		{"{region: region_id}", "{note: region_id}", "cannot be a parent", ""},
		{"{region: region_id}", "{region: region_id, site: id}", "exactly one", ""},
		{"{site: site_id}", "{site: has_alarm}", "cannot hold keys", "integer"},
		{`select: "site:read"`, `select: "site:raed"`, `unknown permission "site:raed"`, `"site:read"`},
		{`select: "site:read"`, `select: "site:*"`, "unknown permission", ""},
		{"{column: owner_id}", "{column: ownerid}", `no column "ownerid"`, `"owner_id"`},
		{"{where: has_alarm}", "{where: has_alarms}", "has_alarms", `"has_alarm"`},
		{"{where: has_alarm}", "{where: tag}", "boolean", ""},
		{"{where: has_alarm}", `{where: "(SELECT to_jsonb(miners) ->> 'tag') IS NULL"}`, "whole row", ""},
		{"key: id, tenant: org_id, column: user_id", "key: id, column: user_id", "across tenants", "tenant"},
		{"{tag: tag,", "{tag: tags,", `no column "tags"`, `"tag"`},
		{"pool_url: {", "pool: {", `no column "pool"`, ""},
		{"{miner: miner_id}", "{report: miner_id}", "cannot be followed", "parent"},
		{"{miner: miner_id}", "{miner: body}", "differ in type", ""},
		{"[read, create, manage]", "[read, create, manage, read]", "declared twice", ""},
		{"[read, create, manage]", "[read, create, {action: manage, implies: [raed]}]", "unknown permission", `"site:read"`},
		{"[read, create, manage]", "{extends: site}", "cycle", ""},
		{"  site: [read", "  authz: [read", "Postern's own", ""},
		{`["miner:*"]`, `["*"]`, `lone "*"`, "permissions: all"},
		{`["miner:*"]`, `["minr:*"]`, "unknown permission", `"miner:*"`},
		{"includes: [viewer]", "includes: [operator]", "cycle: operator > operator", ""},
		{"includes: [viewer]", "includes: [veiwer]", `unknown role "veiwer"`, `"viewer"`},
		{"when: [owner]", "when: [onwer]", `unknown condition "onwer"`, `"owner"`},
		{"when: [owner]", "with: [admn]", `unknown role "admn"`, `"admin"`},
		{"level: 50", "level: 0.5", "whole number", ""},
		{"[scheduler]", `["service:scheduler"]`, "name of a service", "bare name"},
	} {
		t.Run(m.new, func(t *testing.T) {
			_, err := f.apply(t.Context(), edited(t, fleetModel, m.old, m.new))
			above, _, _ := strings.Cut(fleetModel, m.old)
			line := 1 + strings.Count(above, "\n")
			refusal, ok := errors.AsType[*model.Error](err)
			if !ok || refusal.Line != line || !strings.Contains(refusal.Cause, m.cause) || !strings.Contains(refusal.Hint, m.hint) {
				t.Errorf("got %v\nwant line %d, %q and the hint %q", err, line, m.cause, m.hint)
			}
		})
	}
	f.hold(t, []rule{
		{"NULL is no model", owner, "SELECT authz.apply_model(NULL)", "error AZ001"},
		{"a list is no model", owner, "SELECT authz.apply_model('[]')", "error AZ001"},
		{"the app role must exist", owner, `SELECT authz.apply_model('{"version": 1, "app_role": "no such role"}')`, "error AZ001: does not exist"},
		{"the app role cannot be the owner", owner, `SELECT authz.apply_model('{"version": 1, "app_role": "{owner}"}')`, "error AZ001: bypasses"},
		{"nothing is applied", owner, "SELECT (SELECT count(*) FROM pg_policy), (SELECT count(*) FROM authz.permissions), (SELECT count(*) FROM authz.model)", "0|0|0"},
	})
}
