package administration

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/postern-authz/postern/authz"
)

func allPages[T any](t *testing.T, size int, list func(authz.Page) (authz.List[T], error)) []T {
	t.Helper()
	var items []T
	for page := (authz.Page{Size: size}); ; {
		got := must(list(page))(t)
		items = append(items, got.Items...)
		if got.Next == "" {
			return items
		}
		equal(t, len(got.Items), size)
		page.After = got.Next
	}
}

func TestCustomRolesBelongToTheirTenant(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	n, other := f.tenant(t, manager), f.tenant(t, `create_role($T, 'theirs', '{}')`)
	ana := n.as("user:ana")
	const name = `night "shift"; --`
	held := authz.Assignment{Tenant: n.key, Principal: "user:bob", Role: name}

	ok(t, f.app.CreateRole(ana, n.key, name, []string{"site:read"}))
	ok(t, f.app.CreateRole(other.as("user:olga"), other.key, name, []string{"billing:read"}))
	ok(t, f.app.Assign(ana, held))
	ok(t, f.app.UpdateRole(ana, n.key, name, []string{"miner:*"}))
	equal(t, must(f.app.ListPermissions(ana, n.key, "user:bob", ""))(t), []string{"miner:read", "miner:reboot", "miner:update"})

	listed := must(f.app.ListRoles(ana, n.key, authz.Page{}))(t).Items
	equal(t, listed[len(listed)-1], authz.Role{Name: "viewer", BuiltIn: true, Level: 10, Permissions: []string{"miner:read", "site:read"}})
	equal(t, slices.DeleteFunc(listed, func(r authz.Role) bool { return r.BuiltIn }), []authz.Role{{Name: name, Permissions: []string{"miner:*"}}})

	is(t, f.app.DeleteRole(ana, n.key, name), authz.ErrInUse)
	held.ExpiresAt = time.Now().Add(-time.Hour)
	ok(t, f.app.Assign(ana, held))
	ok(t, f.app.DeleteRole(ana, n.key, name))

	for _, call := range []string{`assign($T, 'user:bob', 'theirs')`, `update_role($T, 'theirs', '{}')`, `delete_role($T, 'theirs')`} {
		foreign := n.call(ana, call)
		is(t, foreign, authz.ErrNotFound)
		other.arrange(`delete_role($T, 'theirs')`)
		equal(t, fmt.Sprint(foreign), fmt.Sprint(n.call(ana, call)))
		other.arrange(`create_role($T, 'theirs', '{}')`)
	}
}

func TestASiteManagerSeesTheRolesAndTheirOwnSite(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, siteManager+`assign($T, 'user:bob', 'operator')`)
	ana := n.as("user:ana")
	ok(t, errorOf(n.app.ListRoles(ana, n.key, authz.Page{})))
	ok(t, errorOf(n.app.ListAssignmentsAt(ana, n.key, "site:1", authz.Page{})))
	ok(t, errorOf(n.app.ListAssignmentsOf(ana, n.key, "user:ana", authz.Page{})))
	is(t, errorOf(n.app.ListAssignmentsAt(ana, n.key, "site:2", authz.Page{})), authz.ErrDenied)
	is(t, errorOf(n.app.ListAssignmentsOf(ana, n.key, "user:bob", authz.Page{})), authz.ErrDenied)
	is(t, errorOf(n.app.ListRoles(n.as("user:bob"), n.key, authz.Page{})), authz.ErrDenied)
}

func TestPagesAddUpToTheWholeList(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	n := f.tenant(t, "")
	var people, made, keys, tenants []string
	for i := range 6 {
		people, made = append(people, fmt.Sprint("user:", i)), append(made, fmt.Sprint("z", i))
		n.arrange(fmt.Sprintf(`add_member($T, 'user:%d', 'group:g'); assign($T, 'user:%[1]d', 'viewer', 'site:1');
			create_role($T, 'z%[1]d', '{}'); assign($T, 'user:bob', 'z%[1]d')`, i))
		keys = append(keys, n.issue("user:bob", `{"permissions": []}`))
		tenants = append(tenants, f.tenant(t, `add_member($T, 'user:cy', 'group:g')`).key)
	}
	slices.Sort(keys)
	f.tenant(t, `assign($T, 'user:cy', 'viewer', expires_at => $PAST)`)
	f.tenant(t, `assign($T, 'user:cy', 'viewer'); disable_principal($T, 'user:cy')`)
	olga := n.as("user:olga")

	for _, size := range []int{1, 4, 6} {
		equal(t, allPages(t, size, func(p authz.Page) (authz.List[string], error) { return f.app.ListMembers(olga, n.key, "group:g", p) }), people)
		equal(t, allPages(t, size, func(p authz.Page) (authz.List[string], error) {
			return f.app.ListTenants(n.as("user:cy"), "user:cy", p)
		}), tenants)
		equal(t, each(allPages(t, size, func(p authz.Page) (authz.List[authz.Assignment], error) {
			return f.app.ListAssignmentsAt(olga, n.key, "site:1", p)
		}), func(a authz.Assignment) string { return a.Principal }), people)
		equal(t, each(allPages(t, size, func(p authz.Page) (authz.List[authz.Assignment], error) {
			return f.app.ListAssignmentsOf(olga, n.key, "user:bob", p)
		}), func(a authz.Assignment) string { return a.Role }), made)
		equal(t, each(allPages(t, size, func(p authz.Page) (authz.List[authz.Credential], error) {
			return f.app.ListCredentials(olga, n.key, "", p)
		}), func(c authz.Credential) string { return c.ID }), keys)
		equal(t, allPages(t, size, func(p authz.Page) (authz.List[authz.Role], error) { return f.app.ListRoles(olga, n.key, p) }),
			must(f.app.ListRoles(olga, n.key, authz.Page{}))(t).Items)
		equal(t, allPages(t, size, func(p authz.Page) (authz.List[authz.AuditEntry], error) {
			return f.app.ListAudit(olga, n.key, authz.AuditFilter{}, p)
		}), must(f.app.ListAudit(olga, n.key, authz.AuditFilter{}, authz.Page{}))(t).Items)
	}

	first := must(f.app.ListMembers(olga, n.key, "group:g", authz.Page{Size: 2}))(t)
	ok(t, f.app.RemoveMember(olga, n.key, people[0], "group:g"))
	equal(t, must(f.app.ListMembers(olga, n.key, "group:g", authz.Page{After: first.Next}))(t).Items, people[2:])

	is(t, errorOf(f.app.ListMembers(olga, n.key, "group:g", authz.Page{Size: 1001})), authz.ErrTooLarge)
	is(t, errorOf(f.app.ListMembers(olga, n.key, "group:g", authz.Page{Size: -1})), authz.ErrInvalid)
	is(t, errorOf(f.app.ListAssignmentsAt(olga, n.key, "", authz.Page{After: "x"})), authz.ErrInvalid)
	is(t, errorOf(f.app.ListTenants(olga, "user:cy", authz.Page{})), authz.ErrDenied)
}

func TestDisablingIsUndoneAndRemovingIsNot(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager+bobInGroup+`assign($T, 'group:g', 'viewer'); assign($T, 'user:bob', 'operator', 'site:1')`)
	ana := n.as("user:ana")
	spec := authz.CredentialSpec{Permissions: []string{"miner:read"}, Limits: []authz.Limit{{Within: []string{"site:1"}}}}
	_, secret, err := n.app.CreateCredential(ana, authz.Credential{Tenant: n.key, Principal: "user:bob", Name: "ci", Spec: spec})
	ok(t, err)
	equal(t, must(n.app.ListCredentials(ana, n.key, "user:bob", authz.Page{}))(t).Items[0].Spec, spec)
	access := func() []bool {
		return []bool{n.holds("user:bob", "site:read", ""), n.holds("user:bob", "miner:reboot", "site:1"), errorOf(n.client.Authenticate(ana, secret)) == nil}
	}

	ok(t, n.app.DisablePrincipal(ana, n.key, "user:bob"))
	equal(t, access(), []bool{false, false, false})
	ok(t, n.app.EnablePrincipal(ana, n.key, "user:bob"))
	equal(t, access(), []bool{true, true, true})
	ok(t, n.app.RemovePrincipal(ana, n.key, "user:bob"))
	equal(t, access(), []bool{false, false, false})

	equal(t, len(must(n.app.ListAssignmentsOf(ana, n.key, "user:bob", authz.Page{}))(t).Items), 0)
	equal(t, each(must(n.app.ListAssignmentHistory(ana, n.key, "user:bob", authz.Page{}))(t).Items, func(a authz.Assignment) string {
		return fmt.Sprintln(a.Role, a.Scope, a.RevokedAt.IsZero())
	}), []string{"operator site:1 false\n"})
}

func TestACredentialsExpiryOnlyComesNearer(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	ana, id, soon := n.as("user:ana"), n.issue("user:ana", `{"permissions": []}`), time.Now().Add(time.Hour).Truncate(time.Second)
	ok(t, n.app.ExpireCredential(ana, n.key, id, soon))
	ok(t, n.app.ExpireCredential(ana, n.key, id, soon.Add(time.Hour)))
	equal(t, must(n.app.ListCredentials(ana, n.key, "", authz.Page{}))(t).Items[0].ExpiresAt.Unix(), soon.Unix())
}
