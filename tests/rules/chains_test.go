package rules

import (
	"regexp"
	"strings"
	"testing"
)

// Only folders have a tenant column. Row 1 of each table is in tenant 1, row 2 is beside it, and row 3 is in tenant 2.
const chainTables = `
	CREATE TABLE orgs (id int PRIMARY KEY);
	CREATE TABLE folders (id int PRIMARY KEY, org_id int);
	CREATE TABLE papers (id int PRIMARY KEY, up int REFERENCES folders ON DELETE CASCADE);
	CREATE TABLE pages (id int PRIMARY KEY, up int REFERENCES papers ON DELETE CASCADE);
	CREATE TABLE lines (id int PRIMARY KEY, up int REFERENCES pages ON DELETE CASCADE);
	CREATE TABLE words (id int PRIMARY KEY, up int REFERENCES lines ON DELETE CASCADE);
	INSERT INTO orgs VALUES (1), (2);
	INSERT INTO folders VALUES (1, 1), (2, 1), (3, 2);
	INSERT INTO papers SELECT id, id FROM folders;
	INSERT INTO pages TABLE papers;
	INSERT INTO lines TABLE papers;
	INSERT INTO words TABLE papers;`

const chainModel = `
version: 1
tenant: {table: orgs, key: id}
permissions: {work: [do]}
resources:
  folder: {table: folders, key: id, tenant: org_id, rls: {select: "work:do", delete: "work:do"}}
  paper: {table: papers, key: id, parent: {folder: up}}
  page: {table: pages, key: id, parent: {paper: up}}
  line: {table: lines, key: id, parent: {page: up}}
  word: {table: words, key: id, parent: {line: up}}
roles: {worker: {permissions: ["work:do"]}}
`

// Each user is named after the level at which they hold row 1.
const chainAccess = `
	SELECT authz.assign('1', 'user:1', 'worker'), authz.assign('2', 'user:other', 'worker', 'folder:3');
	SELECT authz.assign('1', 'user:' || level, 'worker', level || ':1') FROM unnest('{folder,paper,page,line,word}'::text[]) AS level`

func TestALongChainOfRowsWithNoTenantColumnGoesWithItsTop(t *testing.T) {
	t.Parallel()
	// This prints who reaches the first word, who still has an assignment in tenant 1, and what is out of step.
	const outcome = `; SET CONSTRAINTS ALL IMMEDIATE;
		SELECT (SELECT string_agg(substr(w.principal, 6), ' ' ORDER BY w.principal) FROM orgs, authz.who_can(id::text, 'work:do', 'word:1') AS w),
			(SELECT string_agg(substr(principal, 6), ' ' ORDER BY principal) FROM authz.assignments WHERE tenant = '1'),
			authz.repair_mirror()`
	for name, tables := range map[string]string{
		"cascade":        chainTables,
		"set null":       strings.ReplaceAll(chainTables, "CASCADE", "SET NULL"),
		"no foreign key": regexp.MustCompile(` REFERENCES \w+ ON DELETE CASCADE`).ReplaceAllString(chainTables, ""),
	} {
		t.Run(name, func(t *testing.T) {
			shared(t, tables, chainModel, chainAccess).hold(t, []rule{
				{"the app role deletes the top", boss, "DELETE FROM folders WHERE id = 1", "DELETE 1"},
				{"the top is deleted", owner, "DELETE FROM folders WHERE id = 1" + outcome, "|1|{}"},
				{"all tops are", owner, "DELETE FROM folders" + outcome, "|1|{}"},
				{"a row in the middle is", owner, "DELETE FROM papers WHERE id = 1" + outcome, "|1 folder|{}"},
				{"the tenant is", owner, "DELETE FROM orgs WHERE id = 1" + outcome, "||{}"},
				{"a row loses its parent", owner, "UPDATE papers SET up = NULL WHERE id = 1" + outcome, "|1 folder|{}"},
				{"a row moves within the tenant", owner, "UPDATE papers SET up = 2 WHERE id = 1" + outcome, "1 line page paper word|1 folder line page paper word|{}"},
				{"a row moves to another", owner, "UPDATE papers SET up = 3 WHERE id = 1" + outcome, "other|1 folder|{}"},
				{"the top moves to another", owner, "UPDATE folders SET org_id = 2 WHERE id = 1; SELECT authz.assign('2', 'user:new', 'worker', 'paper:1')" + outcome, "new|1|{}"},
				{"two tenants swap", owner, "UPDATE folders SET org_id = 3 - org_id" + outcome, "|1|{}"},
			})
		})
	}
}
