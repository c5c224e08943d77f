package rules

import (
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
)

const kindTables = `
	CREATE SCHEMA extra; CREATE EXTENSION citext SCHEMA extra; GRANT USAGE ON SCHEMA extra TO {app};
	CREATE TYPE letter AS ENUM ('a', 'b', 'c', 'd');
	CREATE DOMAIN inner_key AS {type}; CREATE DOMAIN outer_key AS inner_key;
	CREATE TABLE orgs (id outer_key PRIMARY KEY);
	CREATE TABLE teams (id outer_key PRIMARY KEY, org outer_key);
	CREATE TABLE papers (id outer_key PRIMARY KEY, team {type}, author outer_key);
	CREATE TABLE tags (id outer_key PRIMARY KEY);
	CREATE TABLE taggings (paper outer_key, tag {type});
	INSERT INTO orgs VALUES ('{A}'), ('b');
	INSERT INTO teams VALUES ('{A}', 'a'), ('b', '{A}'), ('c', 'b');
	INSERT INTO papers VALUES ('{A}', 'a', 'b'), ('b', 'b', '{A}'), ('c', 'c', 'a');
	INSERT INTO tags VALUES ('a'), ('b');
	INSERT INTO taggings VALUES ('a', '{A}'), ('c', 'b');`

const kindModel = `
version: 1
tenant: {table: orgs, key: id}
permissions: {x: [use]}
resources:
  team: {table: teams, key: id, tenant: org, rls: &rules {select: "x:use", insert: "x:use", update: "x:use", delete: "x:use"}}
  paper:
    table: papers
    key: id
    parent: {team: team}
    rls: *rules
    conditions: {author: {column: author}, tagged: {via: id, table: taggings, key: paper, column: tag}}
  tagging: {table: taggings, follows: {paper: paper}, rls: *rules}
  tag: {table: tags, key: id, global: true, rls: *rules, through: [{resource: tagging, column: tag, permissions: ["x:use"]}]}
roles:
  user: {permissions: ["x:use"]}
  writer: {permissions: [{permission: "x:use", when: [author]}]}
  tagger: {permissions: [{permission: "x:use", when: [tagged]}]}
`

// {A} is another spelling of the key a, where the type has one.
func TestAKeyMayBeCitextAnEnumOrADomainOverADomain(t *testing.T) {
	for keyType, spelling := range map[string]string{"extra.citext": "A", "letter": "a", "text": "a"} {
		t.Run(keyType, func(t *testing.T) {
			spell := strings.NewReplacer("{type}", keyType, "{A}", spelling).Replace
			f := build(t, spell(kindTables), kindModel, spell(`
				SELECT authz.assign('{A}', 'user:d', 'user'), authz.assign('a', 'user:c', 'user', 'team:{A}'), authz.assign('a', 'user:b', 'user', 'paper:b');
				SELECT authz.assign('a', 'user:{A}', 'writer')`))
			const seen = "SELECT lower(id::text) FROM papers UNION ALL SELECT 'tag ' || id FROM tags ORDER BY 1"
			f.hold(t, []rule{
				{"the tenant", user(spelling, "d"), seen, "a,b,tag a"},
				{"a parent", user("a", "c"), seen, "a,tag a"},
				{"a row", user("a", "b"), seen, "b"},
				{"a column that names the user", user("a", "a"), seen, "b"},
				{"a via condition", owner, "SELECT authz.assign('a', 'user:a', 'tagger'); SELECT authz.has_permission('a', 'user:a', 'x:use', 'paper:a')", "t"},
				{"across tenants", nobody, across("user:c", seen), "a,tag a"},
				{"a tenant that is no such key", user("z", "d"), seen, ""},
				{"checks", user("a", "c"), spell("SELECT authz.can('x:use', 'paper:{A}'), authz.can('x:use', 'paper:z'), authz.can('x:use', 'tag:{A}')"), "t|f|t"},
				{"an insert", user("a", "c"), spell("INSERT INTO papers VALUES ('d', '{A}') RETURNING id"), "d"},
				{"a move", user("a", "c"), "UPDATE papers SET team = 'b'", denied},
				{"a link", user("a", "d"), "INSERT INTO taggings VALUES ('a', 'b')", denied},
				{"a new key", owner, "UPDATE papers SET id = 'd' WHERE author::text ILIKE 'a' AND team::text = 'b'; SELECT authz.has_permission('a', 'user:b', 'x:use', 'paper:d'), authz.repair_mirror()", "t|{}"},
			})
			for _, resource := range []string{"team", "paper", "tag"} {
				filter, err := f.client.Filter(as(t, user(spelling, "c")), resource, "x:use", authz.FilterAlias("t"))
				must(t, err)
				prints(t, ids(t.Context(), t, f.Owner, "SELECT count(*) FROM "+resource+"s t WHERE "+filter.SQL, filter.Args...), "[1]")
			}
		})
	}
}

func TestARowWhoseKeyIsEmptyGetsOneAnswerHoweverItIsAsked(t *testing.T) {
	f := build(t, strings.NewReplacer("{type}", "text", "{A}", "a").Replace(kindTables)+"; INSERT INTO tags VALUES (''); INSERT INTO taggings VALUES ('a', '');"+
		"CREATE TABLE memos (id text PRIMARY KEY, team text); INSERT INTO memos VALUES ('', 'a')",
		edited(t, kindModel, "  tagging:", "  memo: {table: memos, key: id, parent: {team: team}, rls: *rules}\n  tagging:"),
		"SELECT authz.assign('a', 'user:c', 'user', 'team:a'), authz.assign('a', 'user:b', 'user', 'team:b')")
	const asked = `SELECT (SELECT count(*) FROM memos), authz.can('x:use', 'memo:'), (SELECT count(*) FROM tags WHERE id = ''), authz.can('x:use', 'tag:')`
	f.hold(t, []rule{
		{"one who may", user("a", "c"), asked, "1|t|1|t"},
		{"one who may not", user("a", "b"), asked, "0|f|0|f"},
		{"explain", owner, "SELECT authz.explain('a', 'user:c', 'x:use', 'memo:') ->> 'allowed'", "true"},
		{"across tenants", nobody, across("user:c", "SELECT count(*), authz.can('x:use', 'memo:') FROM memos"), "1|t"},
		{"who can", owner, "SELECT principal FROM authz.who_can('a', 'x:use', 'memo:')", "user:c"},
		{"no such row, and no reference", user("a", "c"), "SELECT authz.can('x:use', 'team:'), authz.can('x:use', 'memo'), authz.can('x:use', ':')", "f|f|f"},
		{"it takes no assignment", owner, "SELECT authz.assign('a', 'user:b', 'user', 'memo:')", "error AZ002"},
	})
	for scope, want := range map[string]bool{"memo:": true, "memo": false} {
		for _, size := range []int{1, 20} {
			decisions, err := f.client.CheckBatch(as(t, user("a", "c")), slices.Repeat([]authz.Question{{Permission: "x:use", Scope: scope}}, size))
			must(t, err)
			if decisions[0].Allowed != want {
				t.Errorf("a batch of %d says %v at %q", size, decisions[0].Allowed, scope)
			}
		}
	}
}
