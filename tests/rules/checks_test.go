package rules

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
)

func TestDecision(t *testing.T) {
	f := fleet(t)
	has := func(arguments string) string { return "SELECT authz.has_permission(" + arguments + ")" }
	f.hold(t, []rule{
		{"an admin reaches the whole tenant and no other", ana, minerIDs, "1,2,3,4"},
		{"a lockdown does not fall back to the wider grant", nia, minerIDs, "1,2,4"},
		{"a narrowed admin only views there", nia, "UPDATE miners SET tag = '' RETURNING id", "1,4"},
		{"the root is never narrowed", nia, "SELECT authz.can('miner:update')", "t"},
		{"no scopes is no rows", user("1", "stranger"), minerIDs, ""},
		{"an owner sees their row in this tenant only", olga, minerIDs, "1"},
		{"via never matches across tenants", user("1", "cy"), minerIDs, "2"},
		{"a following table is judged as its parent", tom, "SELECT id FROM miner_notes", "1"},
		{"a resource without rls is closed", root, "SELECT id FROM regions", ""},
		{"an integer key is canonical", nobody, has("'1', 'user:tom', 'miner:read', 'site:011'"), "t"},
		{"another tenant's scope denies an admin", nobody, has("'1', 'user:root', 'miner:read', 'site:21'"), "f"},
		{"an unknown permission denies", nobody, has("'1', 'user:root', 'miner:fly'"), "f"},
		{"a wildcard is no permission", nobody, has("'1', 'user:root', 'miner:*'"), "f"},
		{"an empty scope is not the root", nobody, has("'1', 'user:root', 'miner:read', ''"), "f"},
		{"NULL arguments give false", nobody, `SELECT authz.has_permission(NULL, 'user:root', 'miner:read'),
			authz.has_permission('1', NULL, 'miner:read'), authz.has_permission('1', 'user:root', NULL), authz.can(NULL)`, "f|f|f|f"},
		{"a platform assignment needs a real tenant", owner, `SELECT authz.assign(NULL, 'user:pat', 'viewer');
			SELECT authz.has_permission(tenant, 'user:pat', 'miner:read') FROM unnest('{1,2,3,""}'::text[]) AS tenant`, "t,t,f,f"},
		{"arguments have their documented names", nobody, has("tenant => '1', principal => 'user:tom', permission => 'miner:read', scope => 'miner:1'"), "t"},
		{"a revoked assignment stays as history", owner, `SELECT authz.revoke('1', 'user:ana', 'admin'), authz.revoke('1', 'user:ana', 'admin');
			SELECT authz.has_permission('1', 'user:ana', 'site:read'), count(*) FROM authz.revoked_assignments`, "f|1"},
	})

	t.Run("a disabled user owns no row, even under a role that anyone holds", func(t *testing.T) {
		f.do(t, owner, "SELECT authz.assign('2', 'anyone', 'keeper')")
		f.expect(t, user("2", "olga"), minerIDs, "5")
		f.do(t, owner, "SELECT authz.disable_principal('2', 'user:olga')")
		f.expect(t, user("2", "olga"), "SELECT count(*), authz.can('miner:read', 'miner:5') FROM miners", "0|f")
	})
	t.Run("expiry goes by the statement's clock, not the transaction's", func(t *testing.T) {
		tx := f.begin(t, user("1", "temp"), "")
		f.do(t, owner, "SELECT authz.assign('1', 'user:temp', 'viewer')")
		prints(t, ids(t.Context(), t, tx, minerIDs), "[1 2 3 4]")
		f.do(t, owner, "SELECT authz.assign('1', 'user:temp', 'viewer', expires_at => clock_timestamp())")
		prints(t, ids(t.Context(), t, tx, minerIDs), "[]")
	})
}

func TestGoChecks(t *testing.T) {
	f := fleet(t)
	client := f.client
	t.Run("a denial names what was lacking", func(t *testing.T) {
		denial, _ := errors.AsType[*authz.DeniedError](client.Require(as(t, tom), "miner:reboot", "miner:2"))
		prints(t, denial, `permission denied: miner:reboot at "miner:2"`)
	})
	t.Run("a typo is an error that names it", func(t *testing.T) {
		ok, err := client.Check(as(t, root), "miner:rebot", "")
		fails(t, err, authz.ErrUnknownPermission)
		prints(t, !ok && strings.Contains(err.Error(), `"miner:rebot"`), "true")
		_, err = client.CheckAny(as(t, root), []string{"miner:read", "miner:rebot"}, "")
		fails(t, err, authz.ErrUnknownPermission)
		_, err = client.Filter(as(t, root), "miner", "miner:rebot")
		fails(t, err, authz.ErrUnknownPermission)
	})
	t.Run("bytes that are not text deny", func(t *testing.T) {
		fails(t, client.Require(as(t, root), "miner:read", "site:\x00\xff"), authz.ErrDenied)
	})
	t.Run("all-of and any-of", func(t *testing.T) {
		both := []string{"miner:read", "miner:update"}
		must(t, client.RequireAll(as(t, nia), both, "site:11"))
		fails(t, client.RequireAll(as(t, nia), both, "site:12"), authz.ErrDenied)
		must(t, client.RequireAny(as(t, nia), both, "site:12"))
		fails(t, client.RequireAny(as(t, nia), both, "site:13"), authz.ErrDenied)
		fails(t, client.RequireAll(as(t, nia), nil, ""), authz.ErrInvalid)
	})
	t.Run("a batch keeps its order up to its limit", func(t *testing.T) {
		var questions []authz.Question
		for _, scope := range []string{"miner:3", "miner:1", "miner:5", "miner:2"} {
			questions = append(questions, authz.Question{Permission: "miner:read", Scope: scope})
		}
		questions = slices.Repeat(questions, 2500)
		decisions, err := client.CheckBatch(as(t, nia), questions)
		must(t, err)
		prints(t, slices.Equal(decisions, slices.Repeat([]authz.Decision{{}, {Allowed: true}}, 5000)), "true")
		_, err = client.CheckBatch(as(t, nia), append(questions, questions[0]))
		fails(t, err, authz.ErrTooLarge)
	})
	t.Run("zero rows changed is denied or not found, and hidden looks like missing", func(t *testing.T) {
		for id, want := range map[string]error{"1": nil, "2": authz.ErrDenied, "3": authz.ErrNotFound, "5": authz.ErrNotFound, "99": authz.ErrNotFound} {
			tag, err := client.DB().Exec(as(t, nia), "UPDATE miners SET tag = tag WHERE id = $1", id)
			must(t, err)
			fails(t, client.RequireChanged(as(t, nia), tag.RowsAffected(), "miner:update", "miner:"+id), want)
		}
	})
	t.Run("a filter fits an alias and the caller's placeholders", func(t *testing.T) {
		filter, err := client.Filter(as(t, nia), "miner", "miner:reboot", authz.FilterAlias(`M "x"`), authz.FilterAfter(2))
		must(t, err)
		query := `SELECT id FROM miners "M ""x""" WHERE id BETWEEN $1 AND $2 AND ` + filter.SQL
		prints(t, ids(t.Context(), t, f.Owner, query, append([]any{2, 9}, filter.Args...)...), "[4]")
	})
	t.Run("no access filters as FALSE", func(t *testing.T) {
		filter, err := client.Filter(as(t, olga), "site", "site:read")
		must(t, err)
		prints(t, filter, "{FALSE []}")
	})
	t.Run("a snapshot lists sorted keys and denies what it does not know", func(t *testing.T) {
		snapshot, err := client.Resolve(as(t, nia))
		must(t, err)
		site, err := client.Scope(as(t, nia), "site:012")
		must(t, err)
		foreign, err := client.Scope(as(t, zed), "site:21")
		must(t, err)
		prints(t, site.Path(), "[region:1 site:12]")
		prints(t, snapshot.PermissionsAt(site), "[miner:read site:read]")
		prints(t, slices.IsSorted(snapshot.Permissions()) && slices.Contains(snapshot.Permissions(), "site:manage"), "true")
		prints(t, snapshot.Reach("site:manage"), "{tenant_except [] [site:12 site:13] false}")
		prints(t, []bool{
			snapshot.Has("site:read", foreign), snapshot.Has("site:read", authz.Scope{}), snapshot.Has("site:fly", site), (*authz.Snapshot)(nil).Has("site:read", site),
		}, "[false false false false]")
	})
}
