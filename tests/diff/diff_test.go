package diff

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/authztest"
)

const office = resources + `
permissions: {doc: [read, edit]}
roles:
  reader: {permissions: ["doc:read"]}
  editor: {permissions: ["doc:*"], level: 5}
  spare: {permissions: []}
services: [job]
assignments_from:
  seats: {table: seats, tenant: org, user: who, role: {column: role}}
`

func newOffice(t *testing.T) *authztest.DB {
	db := authztest.New(t)
	exec(t, db, tables+`GRANT SELECT ON docs TO `+db.AppRole+`;
		INSERT INTO seats SELECT 1, 'u' || n, 'reader' FROM generate_series(1, 7) AS n;
		INSERT INTO seats VALUES (2, 'al', 'editor', now() + interval '1 hour', false), (2, 'bo', 'boss', NULL, true)`)
	first, err := diffOf(t, db, db.Owner, office)
	require.NoError(t, err)
	require.Equal(t, `editor in "2": +[doc:edit doc:read] -[] 1 [user:al]`, first.lines()[0], "before any model")
	db.Apply(t, office)
	exec(t, db, `SELECT authz.assign('1', 'user:u1', 'editor'), authz.assign('1', 'service:job', 'reader', 'folder:12'),
		authz.assign('2', 'user:old', 'reader', expires_at => now() - interval '1 day'), authz.assign('2', 'user:new', 'reader', starts_at => now() + interval '1 day'),
		authz.create_role('2', 'all docs', '{doc:*}'), authz.assign('2', 'user:cu', 'all docs');
		SELECT authz.create_credential('1', 'user:u1', 'key', '{"permissions": ["doc:edit"]}')`)
	return db
}

func TestWhatADiffSaysOfEachKindOfChange(t *testing.T) {
	t.Parallel()
	db := newOffice(t)
	const readers = "7 [service:job user:u2 user:u3 user:u4 user:u5]"
	for name, c := range map[string]struct{ edits, want []string }{
		"nothing":                  {},
		"words":                    {edits: []string{"level: 5", "level: 5, description: Edits", "table: docs", "table: public.docs"}},
		"a role that nobody holds": {edits: []string{"spare: {permissions: []}", "spare: {permissions: all}\n  more: {permissions: all}"}},
		"a renamed permission":     {edits: []string{"[read, edit]", "[{action: view, renamed_from: read}, edit]", "doc:read", "doc:view"}},
		"a condition on a grant": {[]string{`["doc:read"]`, `[{permission: "doc:read", when: [flagged]}]`}, []string{
			`reader in "1": +[] -[doc:read unless flagged] ` + readers, `reader in "2": +[] -[doc:read unless flagged] 1 [user:new]`,
		}},
		"a permission that wildcards match": {[]string{"[read, edit]", "[read, edit, drop]"}, []string{
			`all docs in "2": +[doc:drop] -[] 1 [user:cu]`, `editor in "1": +[doc:drop] -[] 1 [user:u1]`, `editor in "2": +[doc:drop] -[] 1 [user:al]`,
		}},
		"a role that a row already names": {[]string{"spare:", "boss: {includes: [reader]}\n  spare:"}, []string{`boss in "2": +[doc:read] -[] 1 [user:bo]`}},
		"a source's where": {[]string{"role: {column: role}", "role: {column: role}, where: active"}, []string{
			`editor in "2": +[] -[doc:edit doc:read] 1 [user:al]`, `assignments_from.seats.where: null > "active"`,
		}},
		"a source at a leaf": {[]string{"  seats:", "  prices: {table: docs, user: org, role: reader, scope: {doc: id}}\n  seats:"}, []string{
			`reader in "1": +[doc:read] -[] 1 [user:1]`, `reader in "2": +[doc:read] -[] 1 [user:2]`,
		}},
		"an end to what had none": {[]string{"role: {column: role}", "role: {column: role}, expires_at: until", "level: 5", "level: 5, keep_one: true"}, []string{
			`editor in "2": +[] -[doc:edit doc:read] 1 [user:al]`, `assignments_from.seats.expires_at: null > "until"`, `roles.editor.keep_one: false > true`,
			`1 tenant(s), such as "2", would have no lasting holder of role "editor"`,
		}},
		"only the role that gives it": {[]string{"[read, edit]", "[read, edit, drop]", `["doc:*"]`, `["doc:edit", "doc:read", {permission: "doc:drop", with: [reader]}]`}, []string{
			`all docs in "2": +[doc:drop] -[] 1 [user:cu]`, `editor in "1": +[doc:drop] -[] 1 [user:u1]`,
		}},
		"a resource in use": {[]string{"  folder: {table: folders, key: id, tenant: org, parent: {folder: parent}}\n", "", " parent: {folder: folder},", ""}, []string{
			`resources.doc.parent: {"folder": "folder"} > null`,
			`resources.folder: {"key": "id", "table": "folders", "parent": {"folder": "parent"}, "tenant": "org"} > null`,
			`apply may refuse this model: resource "folder" is in use: its rows would be scopes no more, and "folder:12" of tenant "1" has assignments or no table`,
		}},
		"held_by":   {[]string{`["doc:read"]`, `["doc:read"], held_by: [anyone]`}, []string{`reader in "": +[doc:read] -[] 1 [anyone]`}},
		"a service": {[]string{"[job]", "[]"}, []string{`reader in "1": +[] -[doc:read] 1 [service:job]`, `services: ["job"] > []`}},
		"a role in use": {[]string{"  editor: {permissions: [\"doc:*\"], level: 5}\n", ""}, []string{
			`editor in "1": +[] -[doc:edit] 1 [user:u1]`, `editor in "2": +[] -[doc:edit doc:read] 1 [user:al]`,
			`role "editor" still has 2 assignment(s), so apply will refuse to remove it`,
		}},
		"what only a key gains": {[]string{"[read, edit]", "[read, {action: edit, implies: [read]}]"}, []string{`permissions.doc:edit.implies: [] > ["doc:read"]`}},
		"rules": {
			[]string{`rls: {select: "doc:read"}`, `rls: {select: "doc:edit", delete: "doc:edit"}, fields: {price: {read: deny}}`, "where: flag", "where: NOT flag", "level: 5", "level: 6", "services:", "open: [crews]\nservices:"},
			[]string{
				`open: [] > ["crews"]`, `resources.doc.conditions.flagged: {"where": "flag"} > {"where": "NOT flag"}`, `resources.doc.fields.price: null > {"read": "deny"}`,
				`resources.doc.rls.delete: null > "doc:edit"`, `resources.doc.rls.select: "doc:read" > "doc:edit"`, `roles.editor.level: 5 > 6`,
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			diff, err := diffOf(t, db, db.Owner, strings.NewReplacer(c.edits...).Replace(office))
			require.NoError(t, err)
			require.Equal(t, c.want, diff.lines())
			require.Equal(t, c.want == nil, diff.Same)
		})
	}

	_, err := diffOf(t, db, db.App, office)
	require.ErrorContains(t, err, "42501")
	_, err = diffOf(t, db, db.Owner, strings.Replace(office, "parent: parent", "parent: parnt", 1)+"nonsense: 1")
	require.ErrorContains(t, err, `unknown key "nonsense"`)
}

// The diff lets go of its locks as it returns, so this runs the trial inside it and keeps that open.
func TestNothingWaitsForADiff(t *testing.T) {
	t.Parallel()
	db := newOffice(t)
	tx, err := db.Owner.Begin(t.Context())
	require.NoError(t, err)
	defer tx.Rollback(t.Context())
	_, err = tx.Exec(t.Context(), `SELECT authz._try_model((
		SELECT replace(replace(document::text, '"doc:read"', '"doc:view"'), '"where": "flag"', '"where": "NOT flag"')::jsonb
			|| '{"permissions": {"doc": [{"action": "view", "renamed_from": "read"}, "drop"]}, "services": [],
				"assignments_from": {"seats": {"table": "seats", "tenant": "org", "user": "who", "role": "spare", "where": "active"}}}'
		FROM authz.model), 'public')`)
	require.NoError(t, err)

	exec(t, db, `SET LOCAL lock_timeout = '2s';
		SELECT authz.assign('1', 'service:job', 'editor', 'doc:1'), authz.revoke('1', 'user:u1', 'editor'), authz.update_role('2', 'all docs', '{doc:read,doc:edit}'),
			authz.create_role('1', 'new', '{doc:read}');
		SELECT authz.create_credential('1', 'user:u2', 'key', '{"permissions": ["doc:*"]}');
		INSERT INTO orgs VALUES (3); INSERT INTO seats VALUES (3, 'di', 'reader'); DELETE FROM seats WHERE who = 'u2';
		UPDATE folders SET parent = 14 WHERE id = 12; UPDATE docs SET flag = NOT flag; DELETE FROM orgs WHERE id = 2`)
	_, err = db.App.Exec(t.Context(), `SET LOCAL lock_timeout = '2s'; SELECT authz.act_as('1', 'user:u3'); SELECT * FROM docs`)
	require.NoError(t, err)
}
