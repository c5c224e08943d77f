package release

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"
)

// A program of an earlier release runs against a later schema during a rollout,
// so the private functions that Go calls are kept as the public ones are.
func TestTheSQLAPIMatchesItsRecord(t *testing.T) {
	t.Parallel()
	db := newFleet(t)
	// Only clients that were built for schema 10 call _shapes.
	called := append(inSources(t, `authz\.(_\w+)\(`, "authz", "cmd", "db", "internal"), "_shapes")
	rows, _ := db.Owner.Query(t.Context(), `
		SELECT format('%s %s(%s) returns %s; for %s',
			CASE WHEN proname = ANY ($1) THEN 'private' ELSE 'function' END,
			proname, pg_get_function_arguments(oid), pg_get_function_result(oid),
			CASE WHEN has_function_privilege($2, oid, 'EXECUTE') THEN 'both roles' ELSE 'the owner' END)
		FROM pg_proc
		WHERE pronamespace = 'authz'::regnamespace AND (NOT starts_with(proname, '_') OR proname = ANY ($1))`, called, db.AppRole)
	lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)
	for _, name := range called {
		require.Contains(t, strings.Join(lines, "\n"), "private "+name+"(", "Go calls a function that is not installed")
	}
	for _, code := range inSources(t, `((?:WHEN '[a-z ]+' THEN|ERRCODE =) '[0-9A-Z]{5}')`, "sql/functions") {
		words := strings.Split(code, "'")
		lines = append(lines, strings.TrimSpace("sqlstate "+words[len(words)-2]+" "+strings.Join(words[1:max(1, len(words)-3)], "")))
	}
	slices.Sort(lines)
	requireRecord(t, "testdata/sql.txt", lines)
}

// The database is asked: its refusal of a stray key lists the keys that it takes there.
func TestTheKeysOfModelsAndSpecsMatchTheirRecord(t *testing.T) {
	t.Parallel()
	const (
		stray    = `$1::text[] || 'nothing_like_any_real_key'::text, 'true'`
		inModel  = `SELECT authz.apply_model(jsonb_set(document, ` + stray + `)) FROM authz.model`
		sources  = `'{"assignments_from": {"s": {"table": "miners", "user": "owner_id", "role": {"column": "name"}}}, "members_from": {"s": {}}}'`
		inSource = `SELECT authz.apply_model(jsonb_set(document || ` + sources + `, ` + stray + `)) FROM authz.model`
		inAccept = `SELECT authz.apply_model(jsonb_set(document || '{"accept": [{}]}', ` + stray + `)) FROM authz.model`
		inSpec   = `SELECT authz.create_credential('1', 'user:ana', 'key', jsonb_set('{"permissions": ["miner:read"], "limits": [{"any": [{}]}]}', ` + stray + `))`
	)
	db := newFleet(t)
	var lines []string
	for _, place := range []struct{ name, query, path string }{
		{"model", inModel, "{}"},
		{"model tenant", inModel, "{tenant}"},
		{"model namespace", inModel, "{permissions,site}"},
		{"model action", inModel, "{permissions,org,1}"},
		{"model resource", inModel, "{resources,miner}"},
		{"model rls", inModel, "{resources,miner,rls}"},
		{"model condition", inModel, "{resources,miner,conditions,owner}"},
		{"model field", inModel, "{resources,miner,fields,pool_url}"},
		{"model role", inModel, "{roles,viewer}"},
		{"model grant", inModel, "{roles,member,permissions,0}"},
		{"model assignments_from", inSource, "{assignments_from,s}"},
		{"model role of a source", inSource, "{assignments_from,s,role}"},
		{"model members_from", inSource, "{members_from,s}"},
		{"model accept", inAccept, "{accept,0}"},
		{"spec", inSpec, "{}"},
		{"spec limit", inSpec, "{limits,0}"},
		{"spec limit member", inSpec, "{limits,0,any,0}"},
	} {
		_, err := db.Owner.Exec(t.Context(), place.query, place.path)
		var refusal *pgconn.PgError
		require.ErrorAs(t, err, &refusal, place.name)
		keys, ok := strings.CutPrefix(refusal.Hint, "The keys here are: ")
		require.True(t, ok, "%s: %v", place.name, err)
		for key := range strings.SplitSeq(strings.TrimSuffix(keys, "."), ", ") {
			lines = append(lines, place.name+": "+key)
		}
	}
	slices.Sort(lines)
	requireRecord(t, "testdata/model.txt", lines)
}

// inSources returns each distinct text that the pattern's group matches in the folders, tests aside.
func inSources(t *testing.T, pattern string, folders ...string) []string {
	t.Helper()
	expression := regexp.MustCompile(pattern)
	var found []string
	for _, folder := range folders {
		require.NoError(t, filepath.WalkDir(filepath.Join(checkout, folder), func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || strings.HasSuffix(path, "_test.go") || strings.Contains(path, "testdata") {
				return err
			}
			for _, match := range expression.FindAllStringSubmatch(readFile(t, path), -1) {
				found = append(found, match[1])
			}
			return nil
		}))
	}
	slices.Sort(found)
	return slices.Compact(found)
}
