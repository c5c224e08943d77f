package rules

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
)

const simpleRoles = `
permissions: {x: [read, write]}
roles:
  reader: {permissions: ["x:read"]}
  writer: {permissions: ["x:*"]}
  lockdown: {permissions: []}
`

const simpleRLS = `rls: {select: "x:read", insert: "x:write", update: "x:write", delete: "x:write"}`

func TestOddNamesInOtherSchemasStayNames(t *testing.T) {
	// Each name holds what would end a quote, a format, a comment or a function body.
	odd := strings.NewReplacer("@", ` %s'$body$;--\`)
	const id = "A0000000-0000-4000-8000-00000000000B"
	f := build(t, odd.Replace(`
		CREATE SCHEMA "Care@"; GRANT USAGE ON SCHEMA "Care@" TO {app};
		CREATE TABLE "Care@"."Org""@" ("Key@" uuid PRIMARY KEY);
		CREATE TABLE "Care@"."Ward@" ("select" varchar(20) PRIMARY KEY, "Org@" uuid);
		CREATE TABLE "Care@"."Staff@" ("ward@" varchar(20), "Org@" uuid, "user@" integer);
		CREATE TABLE "Care@".t (key smallint PRIMARY KEY, "Org@" uuid, "In""@" varchar(20), "user" integer, "v_key" text, "Note@" text, found boolean);
		CREATE TABLE "Care@"."order" ("T@" smallint, "new" text);
		GRANT ALL ON ALL TABLES IN SCHEMA "Care@" TO {app};
		INSERT INTO "Care@"."Org""@" VALUES ('`+id+`');
		INSERT INTO "Care@"."Ward@" VALUES ('a:b', '`+id+`'), ('A:B', '`+id+`');
		INSERT INTO "Care@"."Staff@" VALUES ('A:B', '`+id+`', 8);
		INSERT INTO "Care@".t VALUES (1, '`+id+`', 'a:b', NULL, NULL, 'n1', false), (2, '`+id+`', 'A:B', 7, NULL, 'n2', false), (3, '`+id+`', NULL, NULL, 'v', 'n3', true);
		INSERT INTO "Care@"."order" VALUES (1, 'one'), (2, 'two')`),
		strings.ReplaceAll(`
version: 1
tenant: {table: '"Care@"."Org""@"', key: 'Key@', rls: {select: "x:read"}}
permissions: {x: [read, write]}
resources:
  ward: {table: '"Care@"."Ward@"', key: select, tenant: 'Org@', `+simpleRLS+`}
  bed:
    table: '"Care@".t'
    key: key
    tenant: 'Org@'
    parent: {ward: 'In"@'}
    `+simpleRLS+`
    conditions:
      mine: {column: user}
      staff: {via: 'In"@', table: '"Care@"."Staff@"', key: 'ward@', tenant: 'Org@', column: 'user@'}
      odd: {where: 'found AND v_key <> ''$body$ %s'' -- a comment'}
    attributes: {note: 'Note@'}
    fields: {'Note@': {read: "x:write", insert: "x:write", update: deny}}
  order: {table: '"Care@"."order"', follows: {bed: 'T@'}, `+simpleRLS+`}
roles:
  writer: {permissions: ["x:*"]}
  all: {permissions: [{permission: "x:read", when: [mine]}, {permission: "x:read", when: [staff]}, {permission: "x:read", when: [odd]}]}
`, "@", ` %s''$body$;--\`),
		"SELECT authz.assign('"+id+"', 'user:1', 'writer', 'ward:a:b'), authz.assign('"+id+"', 'authenticated', 'all')")

	for who, want := range map[string]string{"1": "[1 3]", "7": "[2 3]", "8": "[2 3]", "not a number": "[3]"} {
		ctx := as(t, user(id, who))
		prints(t, ids(ctx, t, f.client.DB(), odd.Replace(`SELECT key FROM "Care@".t ORDER BY 1`)), want)
		filter, err := f.client.Filter(ctx, "bed", "x:read")
		must(t, err)
		prints(t, ids(ctx, t, f.Owner, odd.Replace(`SELECT key FROM "Care@".t WHERE `)+filter.SQL+" ORDER BY 1", filter.Args...), want)
	}
	writer := user(id, "1")
	f.expect(t, writer, odd.Replace(`SELECT "Note@" FROM "Care@".t_masked ORDER BY key`), "n1,")
	f.expect(t, writer, odd.Replace(`SELECT "new" FROM "Care@"."order"`), "one")
	f.expect(t, writer, odd.Replace(`UPDATE "Care@".t SET "Note@" = 'x'`), denied+": Note")
	f.expect(t, writer, odd.Replace(`UPDATE "Care@".t SET "In""@" = 'A:B'`), denied)
	f.expect(t, writer, odd.Replace(`INSERT INTO "Care@".t VALUES (4, '`+id+`', 'a:b', NULL, NULL, 'n4') RETURNING key`), "4")
	f.expect(t, writer, "SELECT authz.can('x:write', 'bed:1'), authz.can('x:write', 'ward:A:B'), authz.can('x:write', 'bed:70000')", "t|f|f")
	f.expect(t, owner, "SELECT principal FROM authz.who_can('"+id+"', 'x:read', 'bed:2')", "user:7,user:8")
	f.expect(t, owner, "SELECT authz.apply_model(document) FROM authz.model", "{}")
}

func TestPartitionedTables(t *testing.T) {
	const modelText = `
version: 1
tenant: {}
resources:
  site: {table: sites, key: id, tenant: org, ` + simpleRLS + `}
  event:
    table: events
    key: id
    tenant: org
    parent: {site: site}
    fields: {signed: {insert: deny, update: deny}}
    ` + simpleRLS + simpleRoles
	f := build(t, `
		CREATE TABLE sites (org text, id integer, PRIMARY KEY (org, id)) PARTITION BY LIST (org);
		CREATE TABLE sites_a PARTITION OF sites FOR VALUES IN ('a');
		CREATE TABLE sites_rest PARTITION OF sites DEFAULT;
		CREATE TABLE events (org text, id integer, site integer, year integer, signed boolean) PARTITION BY RANGE (year);
		CREATE TABLE events_old PARTITION OF events FOR VALUES FROM (0) TO (10);
		CREATE TABLE events_new PARTITION OF events FOR VALUES FROM (10) TO (20);
		INSERT INTO sites VALUES ('a', 1), ('a', 2), ('b', 1);
		INSERT INTO events VALUES ('a', 1, 1, 5), ('a', 2, 2, 5), ('a', 3, 2, 15), ('b', 1, 1, 5)`, modelText, `
		SELECT authz.create_tenant('a'), authz.create_tenant('b');
		SELECT authz.assign('a', 'user:site', 'writer', 'site:1'), authz.assign('a', 'user:row', 'writer', 'event:2'), authz.assign('a', 'user:all', 'writer')`)
	atSite, onRow, all := user("a", "site"), user("a", "row"), user("a", "all")
	f.hold(t, []rule{
		{"the parent table is filtered", atSite, "SELECT org, id FROM events", "a|1"},
		{"a partition named directly shows nothing", all, "SELECT id FROM events_old UNION ALL SELECT id FROM sites_a", ""},
		{"a partition named directly takes nothing", all, "INSERT INTO events_old VALUES ('b', 9, 1, 5)", denied},
		{"a partition cannot be truncated", all, "TRUNCATE events_old", denied},
		{"a row changes partition where it is", atSite, "UPDATE events SET year = 15 RETURNING id", "1"},
		{"a change of partition is no way to move", atSite, "UPDATE events SET year = 15, site = 2", denied},
		{"nor to change a key", all, "UPDATE events SET year = 15, id = 9 WHERE id = 1", denied},
		{"nor to write a protected column", all, "UPDATE events SET year = 15, signed = true WHERE id = 1", denied},
		{"a row keeps its assignments across partitions", onRow, "UPDATE events SET year = 15; SELECT id, year, authz.can('x:write', 'event:2') FROM events", "2|15|t"},
		{"a row that changes partition and parent takes its assignments along", owner, `
			SELECT authz.assign('a', 'user:site', 'reader', 'event:2');
			UPDATE events SET year = 15, site = 1 WHERE id = 2;
			SELECT authz.has_permission('a', 'user:site', 'x:write', 'event:2'), authz.repair_mirror()`, "t|{}"},
		{"a scope that changes tenant leaves its assignments", owner, `UPDATE sites SET org = 'b', id = 3 WHERE org = 'a' AND id = 1;
			SELECT authz.has_permission('a', 'user:site', 'x:read', 'event:1'), authz.repair_mirror()`, "f|{}"},
		{"a reused key inherits nothing", all, `DELETE FROM events WHERE id = 2; INSERT INTO events VALUES ('a', 2, 2, 15);
			SELECT authz.act_as('a', 'user:row'); SELECT id FROM events`, ""},
	})
	t.Run("a later partition is filtered through its parent, and closed by the next apply", func(t *testing.T) {
		f.do(t, owner, "CREATE TABLE events_later PARTITION OF events FOR VALUES FROM (20) TO (30); INSERT INTO events VALUES ('b', 7, 1, 25)")
		f.expect(t, all, "SELECT id FROM events WHERE year = 25", "")
		f.Apply(t, modelText)
		f.expect(t, all, "SELECT id FROM events_later", "")
	})
	t.Run("tenants without a table come and go by function", func(t *testing.T) {
		f.expect(t, owner, `SELECT authz.delete_tenant('a'); SELECT authz.create_tenant('a');
			SELECT authz.has_permission('a', 'user:all', 'x:read'), authz.repair_mirror()`, "f|{}")
	})
}

const (
	folderTables = `
		CREATE TABLE folders (id integer PRIMARY KEY, parent integer);
		CREATE TABLE files (id integer PRIMARY KEY, folder integer);`
	folderModel = `
version: 1
resources:
  folder: {table: folders, key: id, parent: {folder: parent}, narrows: true, ` + simpleRLS + `}
  file: {table: files, key: id, parent: {folder: folder}, ` + simpleRLS + `}` + simpleRoles
)

func TestSingleTenantTree(t *testing.T) {
	f := build(t, folderTables+"INSERT INTO folders VALUES (3, 2), (2, 1), (1, NULL), (4, NULL); INSERT INTO files VALUES (1, 3), (2, 4)", folderModel, `
		SELECT authz.assign('default', 'user:all', 'writer'), authz.assign('default', 'user:two', 'writer', 'folder:2'),
			authz.assign('default', 'user:file', 'writer', 'file:1'), authz.assign(NULL, 'user:staff', 'reader')`)
	all, two := user("default", "all"), user("default", "two")
	const (
		chain   = "INSERT INTO folders SELECT n, nullif(n - 1, 100) FROM generate_series(101, %d) AS n"
		holders = "; SELECT principal FROM authz.who_can('default', 'x:write', 'file:1')"
	)
	f.hold(t, []rule{
		{"the tenant is named default", two, "SELECT id FROM folders ORDER BY id", "2,3"},
		{"any other tenant sees nothing", user("other", "staff"), "SELECT id FROM folders UNION ALL SELECT id FROM files", ""},
		{"no other tenant can be made", owner, "SELECT authz.create_tenant('other')", "error AZ002"},
		{"a folder cannot be its own parent", all, "UPDATE folders SET parent = 1 WHERE id = 1", "error AZ007"},
		{"nor be inserted as one", owner, "INSERT INTO folders VALUES (9, 9)", "error AZ007"},
		{"nor go beneath its descendant", all, "UPDATE folders SET parent = 3 WHERE id = 1", "error AZ007"},
		{"one statement may turn a parent and its child around", owner,
			"UPDATE folders SET parent = CASE id WHEN 1 THEN 2 END WHERE id IN (1, 2); SELECT authz.has_permission('default', 'user:two', 'x:read', 'folder:1'), authz.repair_mirror()", "t|{}"},
		{"a tree may be 64 deep", owner, fmt.Sprintf(chain, 164) + `; SELECT authz.assign('default', 'user:deep', 'reader', 'folder:101');
			SELECT authz.has_permission('default', 'user:deep', 'x:read', 'folder:164')`, "t"},
		{"and no deeper", owner, fmt.Sprintf(chain, 165), "error AZ008: 64"},
		{"nor be made deeper by a move", owner, fmt.Sprintf(chain, 162) + "; UPDATE folders SET parent = 162 WHERE id = 1", "error AZ008"},
		{"a right on the row alone does not move it", user("default", "file"), "UPDATE files SET folder = 4", denied},
		{"a subtree moves with its top", owner, "UPDATE folders SET parent = 4 WHERE id = 3" + holders, "user:all,user:file"},
		{"a reused folder key inherits nothing", owner, "DELETE FROM folders WHERE id = 2; INSERT INTO folders VALUES (2, 1)" + holders, "user:all,user:file"},
		{"a reused leaf key inherits nothing", owner, "DELETE FROM files; INSERT INTO files VALUES (1, 3)" + holders, "user:all,user:two"},
		{"nor does one reused within a statement", owner, "WITH gone AS (DELETE FROM files RETURNING *) INSERT INTO files SELECT * FROM gone" + holders, "user:all,user:two"},
		{"nor after TRUNCATE", owner, "TRUNCATE files, folders; INSERT INTO folders VALUES (2, NULL); INSERT INTO files VALUES (1, 2)" + holders, "user:all"},
	})
	t.Run("a leaf row is not mirrored", func(t *testing.T) {
		f.expect(t, owner, "INSERT INTO files VALUES (3, 4); SELECT key FROM authz.scopes WHERE resource = 'file'", "1")
	})
}

func TestDeletingATenantEndsItsAccess(t *testing.T) {
	fleet(t).expect(t, owner, `DELETE FROM orgs WHERE id = 2; INSERT INTO orgs VALUES (2);
		SET CONSTRAINTS ALL IMMEDIATE; SELECT authz.has_permission('2', 'user:zed', 'site:read'), authz.repair_mirror()`, "f|{}")
}

func TestConditionsReadProtectedTablesWithoutRecursion(t *testing.T) {
	f := build(t, `
		CREATE TABLE people (org integer, id uuid, name text, PRIMARY KEY (org, id));
		CREATE TABLE tasks (org integer, id integer, project integer, assignee uuid, PRIMARY KEY (org, id));
		CREATE TABLE projects (org integer, id integer, lead uuid, PRIMARY KEY (org, id));
		CREATE FUNCTION person(integer) RETURNS uuid LANGUAGE sql RETURN ('a0000000-0000-4000-8000-00000000000' || $1)::uuid;
		INSERT INTO people VALUES (1, person(1), 'lead'), (1, person(2), 'worker'), (2, person(1), 'elsewhere');
		INSERT INTO projects VALUES (1, 1, person(1)), (1, 2, NULL), (1, 3, NULL), (2, 2, person(1));
		INSERT INTO tasks VALUES (1, 1, 1, person(2)), (1, 2, 2, NULL), (2, 3, 3, person(2))`, `
version: 1
tenant: {}
permissions: {x: [read, write], audit: [read]}
resources:
  person: {table: people, key: id, tenant: org, conditions: {self: {column: id}}, `+simpleRLS+`}
  task:
    {table: tasks, key: id, tenant: org, rls: {select: "x:read"}, conditions: {linked: {via: project, table: projects, key: id, column: lead}}}
  project:
    table: projects
    key: id
    tenant: org
    rls: {select: "x:read"}
    conditions:
      linked: {via: id, table: tasks, key: project, column: assignee}
      busy: {where: "EXISTS (SELECT FROM tasks t WHERE t.org = projects.org AND t.project = projects.id)"}
roles:
  member: {permissions: [{permission: "x:*", when: [self]}, {permission: "x:read", when: [linked]}]}
  planner: {permissions: [{permission: "x:read", when: [busy], with: [auditor]}]}
  auditor: {}
`, `SELECT authz.create_tenant('1'), authz.create_tenant('2');
		SELECT authz.assign('1', 'authenticated', 'member'), authz.assign('1', 'user:p', 'planner'), authz.assign('1', 'user:q', 'planner');
		SELECT authz.assign('1', 'user:p', 'auditor'), authz.assign('1', 'user:q', 'auditor', 'project:2')`)
	lead, worker := user("1", "A0000000-0000-4000-8000-000000000001"), user("1", "a0000000-0000-4000-8000-000000000002")
	f.hold(t, []rule{
		{"a task through its project", lead, "SELECT id FROM tasks", "1"},
		{"a project through its tasks", worker, "SELECT id FROM projects", "1"},
		{"where sees rows that the caller cannot", user("1", "p"), "SELECT id FROM projects ORDER BY id", "1,2"},
		{"with needs the further role at the same place", user("1", "q"), "SELECT id FROM projects", "2"},
		{"self access stays inside the tenant", lead, "UPDATE people SET name = name || '!' RETURNING name", "lead!"},
		{"anyone is no user", authz.Identity{Tenant: "1", Principal: "anyone"}, "SELECT name FROM people", ""},
	})
}
