package diff

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/authztest"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the random models")
	rounds = flag.Int("rounds", 5, "how many models to try")

	// So few that a diff names them all.
	people      = []string{"user:al", "user:bo", "user:cy", "user:di", "service:job"}
	permissions = []string{"doc:read", "doc:edit", "doc:drop"}
	roles       = []string{"r0", "r1", "r2", "r3"}
)

type dice struct{ *rand.Rand }

func (d dice) pick(from ...string) string { return from[d.IntN(len(from))] }

// parts are those of a model, each of which can be drawn anew by itself.
func (d dice) parts() []string {
	parts := []string{"permissions: {doc: [read, {action: edit, implies: [" + d.pick("", "read") + "]}, drop]}\nservices: [job]\nroles:"}
	for _, role := range roles {
		var grants []string
		for range d.IntN(3) {
			grants = append(grants, fmt.Sprintf("{permission: %q%s}", d.pick(permissions...), d.pick("", "", ", when: [flagged]", ", with: ["+d.pick(roles...)+"]")))
		}
		parts = append(parts, fmt.Sprintf("  %s: {permissions: [%s], overrides: %t, held_by: [%s]}",
			role, strings.Join(grants, ", "), d.IntN(4) == 0, d.pick("", "", "", "", "", "authenticated", "'user:di'")))
	}
	return append(parts,
		"assignments_from:\n  seats: {table: seats, tenant: org, user: who, role: {column: role, map: {A: "+d.pick(roles...)+", B: r1}}"+d.pick("", ", where: active", ", expires_at: until")+"}",
		d.pick("", fmt.Sprintf("  makers: {table: folders, user: maker, role: %s, scope: {folder: id}, narrows: %t}", d.pick(roles...), d.IntN(2) == 0)),
		d.pick("", "members_from: {crews: {table: crews, tenant: org, user: who, group: crew"+d.pick("", ", where: active")+"}}"))
}

func (d dice) fill(t *testing.T, db *authztest.DB) {
	exec(t, db, `INSERT INTO seats VALUES (1, 'al', 'A', '2001-01-01', true), (1, 'bo', 'B', NULL, false), (2, 'cy', 'A', NULL, false);
		INSERT INTO crews VALUES (1, 'al', 'x', false), (1, 'di', 'y', true), (2, 'bo', 'x', true);
		SELECT authz.add_member('1', 'group:x', 'group:y'), authz.add_member('1', 'service:job', 'group:x'), authz.disable_principal('2', 'user:di');
		SELECT authz.create_role(id::text, 'custom', '{doc:edit}') FROM orgs`)
	for range 16 {
		tenant, scope, _ := strings.Cut(d.pick("1 ", "1 ", "1 folder:11", "1 folder:12", "1 folder:13", "1 folder:14", "2 ", "2 folder:21", "2 folder:22"), " ")
		exec(t, db, "SELECT authz.assign($1, $2, $3, nullif($4, ''), $5)",
			tenant, d.pick(append(people, "group:x", "group:y", "authenticated")...), d.pick(append(roles, "custom")...), scope, d.IntN(3) == 0)
	}
}

type access struct{ Tenant, Principal, Permission, Scope string }

func allowed(t *testing.T, db *authztest.DB) []access {
	rows, _ := db.Owner.Query(t.Context(), `SELECT org::text, who, what, 'doc:' || id FROM docs, unnest($1::text[]) AS who, unnest($2::text[]) AS what
		WHERE authz.has_permission(org::text, who, what, 'doc:' || id)`, append(people, "authenticated"), permissions)
	all, err := pgx.CollectRows(rows, pgx.RowToStructByPos[access])
	require.NoError(t, err)
	return all
}

func without(these, those []access) []access {
	return slices.DeleteFunc(slices.Clone(these), func(a access) bool { return slices.Contains(those, a) })
}

func TestADiffNamesJustThoseWhoseChecksThenChange(t *testing.T) {
	t.Parallel()
	db, d := authztest.New(t), dice{rand.New(rand.NewPCG(*seed, 0))}
	exec(t, db, tables)
	parts := d.parts()
	db.Apply(t, resources+strings.Join(parts, "\n"))
	d.fill(t, db)

	before, shifts := allowed(t, db), 0
	for range *rounds {
		for i, part := range d.parts() {
			if d.IntN(3) == 0 {
				parts[i] = part
			}
		}
		text := resources + strings.Join(parts, "\n")
		diff, err := diffOf(t, db, db.Owner, text)
		require.NoError(t, err)
		require.Equal(t, before, allowed(t, db), "the diff has changed something")
		db.Apply(t, text)
		after := allowed(t, db)

		for isGain, changed := range map[bool][]access{true: without(after, before), false: without(before, after)} {
			var told []access
			for _, shift := range diff.Roles {
				require.Len(t, shift.Principals, shift.Count)
				for _, right := range map[bool][]string{true: shift.Gains, false: shift.Losses}[isGain] {
					for _, principal := range shift.Principals {
						told = append(told, access{Tenant: shift.Tenant, Principal: principal, Permission: strings.Fields(right)[0]})
					}
				}
			}
			for _, c := range changed {
				require.True(t, slices.ContainsFunc(told, func(s access) bool {
					return s.Permission == c.Permission && (s.Tenant == c.Tenant || s.Tenant == "") && (s.Principal == c.Principal || s.Principal == "authenticated")
				}), "gain %t of %v is not in %q\n%s", isGain, c, diff.lines(), text)
			}
			// No doc is on the platform, so no check bears out what is said of it.
			for _, s := range told {
				require.True(t, s.Tenant == "" || slices.ContainsFunc(changed, func(c access) bool { c.Scope = ""; return c == s }),
					"gain %t of %v did not happen: %q\n%s", isGain, s, diff.lines(), text)
			}
			shifts += len(changed)
		}
		before = after
	}
	require.NotZero(t, shifts)
}
