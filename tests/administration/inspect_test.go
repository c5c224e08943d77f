package administration

import (
	"fmt"
	"slices"
	"testing"

	"github.com/postern-authz/postern/authz"
)

func TestExplainShowsThePathAndWhatBecameOfEachAssignment(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, bobInGroup+`assign($T, 'group:g', 'operator'); assign($T, 'user:bob', 'manager', 'region:n', expires_at => $PAST);
		assign($T, 'user:bob', 'keeper', 'site:1'); assign($T, 'user:bob', 'operator', 'miner:1', starts_at => $LATER); assign($T, 'user:bob', 'viewer', 'site:2')`)
	got := must(n.app.Explain(n.as("user:olga"), n.key, "user:bob", "miner:update", "miner:1"))(t)

	equal(t, got.Allowed, false)
	equal(t, got.Path, []string{"region:n", "site:1", "miner:1"})
	equal(t, got.Holders, []string{"anyone", "authenticated", "group:g", "user:bob"})
	equal(t, each(got.Assignments, func(a authz.ExplainedAssignment) []string { return []string{a.Principal, a.Role, a.Scope, a.Status} }), [][]string{
		{"group:g", "operator", "", "narrowed"},
		{"user:bob", "manager", "region:n", "expired"},
		{"user:bob", "keeper", "site:1", "counted"},
		{"user:bob", "operator", "miner:1", "pending"},
	})
	equal(t, got.Assignments[2].Grants[0].FailedWhen, []string{"owner"})
}

func TestExplainNamesTheReason(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	for _, c := range []struct{ reason, setup, principal, scope string }{
		{"granted", richBob, "user:bob", "site:1"},
		{"no_grant", `assign($T, 'user:bob', 'viewer')`, "user:bob", "site:1"},
		{"narrowed", richBob + `assign($T, 'user:bob', 'lockdown', 'site:1')`, "user:bob", "site:1"},
		{"expired", `assign($T, 'user:bob', 'accountant', expires_at => $PAST)`, "user:bob", ""},
		{"pending", `assign($T, 'user:bob', 'accountant', starts_at => $LATER)`, "user:bob", ""},
		{"condition", `assign($T, 'user:bob', 'clerk')`, "user:bob", ""},
		{"disabled", richBob + `disable_principal($T, 'user:bob')`, "user:bob", ""},
		{"undeclared_service", "", "service:other", ""},
		{"malformed_principal", "", "bob", ""},
		{"unknown_scope", richBob, "user:bob", "site:9"},
	} {
		n := f.tenant(t, c.setup)
		got := must(f.app.Explain(n.as("user:olga"), n.key, c.principal, "billing:read", c.scope))(t)
		equal(t, got.Reason, c.reason)
		equal(t, got.Allowed, c.reason == "granted")
	}
	equal(t, must(f.owner.Explain(t.Context(), "missing", "user:bob", "billing:read", ""))(t).Reason, "unknown_tenant")

	n := f.tenant(t, manager)
	olga, key := n.as("user:olga"), n.issue("user:ana", `{"permissions": ["miner:read"], "limits": [{"match": {"tag": ["rack"]}}]}`)
	limited := must(f.app.ExplainCredential(olga, n.key, key, "miner:read", "miner:2"))(t)
	equal(t, []string{limited.Reason, limited.Limit}, []string{"limit", "limits[0].match.tag"})
	equal(t, must(f.app.ExplainCredential(olga, n.key, key, "miner:reboot", "miner:1"))(t).Reason, "credential")
	is(t, errorOf(f.app.Explain(olga, n.key, "user:ana", "miner:raed", "")), authz.ErrUnknownPermission)
}

func TestWhoCanAndListPermissionsAgreeWithChecks(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, narrowedManager+`add_member($T, 'user:cy', 'group:g'); add_member($T, 'group:g', 'group:h');
		assign($T, 'group:h', 'operator', 'region:n'); assign($T, 'authenticated', 'keeper');
		assign($T, 'user:dee', 'operator'); disable_principal($T, 'user:dee'); assign(NULL, 'user:sam', 'viewer')`)
	olga := n.as("user:olga")
	equal(t, each(must(n.app.WhoCan(olga, n.key, "miner:update", "miner:2"))(t), func(h authz.Holder) string { return fmt.Sprint(h.Principal, h.Roles) }),
		[]string{"user:ana[manager]", "user:bob[keeper]", "user:cy[operator]", "user:olga[owner]"})

	for _, scope := range scopes {
		for _, permission := range permissions {
			who := each(must(n.app.WhoCan(olga, n.key, permission, scope))(t), func(h authz.Holder) string { return h.Principal })
			for _, user := range append([]string{"user:dee", "user:sam"}, users...) {
				held, listed := n.holds(user, permission, scope), must(n.app.ListPermissions(olga, n.key, user, scope))(t)
				if slices.Contains(who, user) != held || slices.Contains(listed, permission) != held {
					t.Errorf("%s %s at %q: the check says %v, who_can %v and list_permissions %v", user, permission, scope, held, who, listed)
				}
			}
		}
	}
}

func TestQuestionsAboutOthersNeedInspect(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, richBob+`assign($T, 'user:ana', 'inspector'); assign($T, 'user:cy', 'inspector', 'site:1')`)
	const aboutBob = `has_permission($T, 'user:bob', 'billing:read', 'site:1')`
	keyWithout := n.issue("user:ana", `{"permissions": ["site:read"]}`)
	for _, call := range []string{aboutBob, `who_can($T, 'site:read', 'site:1')`, `list_permissions($T, 'user:bob', 'site:1')`, `explain($T, 'user:bob', 'site:read', 'site:1')`} {
		ok(t, n.call(n.as("user:ana"), call))
		is(t, n.call(n.as("user:cy"), call), authz.ErrDenied)
		is(t, n.call(n.with("user:ana", keyWithout), call), authz.ErrDenied)
	}
	is(t, n.call(n.as("user:ana"), `assign($T, 'user:bob', 'inspector')`), authz.ErrDenied)
	is(t, n.call(n.as("user:bob"), `list_permissions($T, 'user:bob')`), authz.ErrDenied)

	var ownAnswer, bareAnswer bool
	ok(t, n.client.DB().QueryRow(n.as("user:bob"), n.sql(aboutBob)).Scan(&ownAnswer))
	ok(t, n.App.QueryRow(t.Context(), n.sql(aboutBob)).Scan(&bareAnswer))
	equal(t, []bool{ownAnswer, bareAnswer}, []bool{true, true})
}
