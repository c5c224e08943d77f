package browser

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/examples/fleet/server"
	"github.com/postern-authz/postern/internal/cli/operator"
	"github.com/postern-authz/postern/internal/rig/prepared"
)

// site is the fleet example, where Rita looks after the region North.
type site struct {
	*authztest.DB
	t      *testing.T
	client *authz.Client
}

func newSite(t *testing.T) site {
	db := prepared.DB(t, "fleet", func(db *authztest.DB) {
		require.NoError(t, fleet.Setup(t.Context(), db.Owner, db.AppRole))
		require.NoError(t, fleet.Seed(t.Context(), db.Owner))
		require.NoError(t, authz.NewAdmin(db.Owner).Assign(t.Context(), authz.Assignment{Tenant: "1", Principal: "user:rita", Role: "admin", Scope: "region:1"}))
	})
	client, err := authz.New(t.Context(), db.App)
	require.NoError(t, err)
	t.Cleanup(client.Close)
	return site{db, t, client}
}

func (s site) serve(handler http.Handler) string {
	web := httptest.NewServer(handler)
	s.t.Cleanup(web.Close)
	return web.URL
}

func (s site) as(user string) (b tab, address string) {
	console, err := server.Console(s.client)
	require.NoError(s.t, err)
	address = s.serve(http.StripPrefix("/settings/access", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		console.ServeHTTP(w, r.WithContext(authz.WithIdentity(r.Context(), authz.Identity{Tenant: "1", Principal: "user:" + user})))
	}))) + "/settings/access"
	return openTab(s.t, address), address
}

func (s site) can(user, permission, scope string) (allowed bool) {
	require.NoError(s.t, s.Owner.QueryRow(s.t.Context(), "SELECT authz.has_permission('1', $1, $2, $3)", "user:"+user, permission, scope).Scan(&allowed))
	return allowed
}

func TestAnOwnerManagesPeopleAndGroups(t *testing.T) {
	s := newSite(t)
	b, _ := s.as("ana")
	b.sees("Everyone signed in", "Ned", "technician at Oslo")
	b.inspect("people")
	b.do(chromedp.KeyEvent(kb.Tab))
	require.Equal(t, "Skip to the content", call[string](b, "focused"))

	b.fill("Search", "zzz")
	b.press("Search")
	b.inspect("people-none")
	b.fill("Search", "WES")
	b.press("Search", "Wes", "Assign a role", "North", "Bergen")
	b.fill("Role", "technician", "Expires on", "2099-01-31")
	b.inspect("assign")
	b.press("Assign role")
	b.sees("The role is assigned.", "Gains miner:create", "Bergen technician", "Until 31 Jan 2099")
	require.True(t, s.can("wes", "miner:reboot", "miner:103"))

	b.toggle("Change the role technician of Wes at Bergen")
	b.fill("Expires on", "2001-01-01")
	b.follow("Save expiry", 422)
	require.Contains(t, call[string](b, "focused"), "Choose a day after today")
	b.inspect("person")
	b.fill("Expires on", "")
	b.press("Save expiry")
	b.seesNo("Until")

	b.follow("Disable Wes", 422)
	b.sees("This takes access away.", "Wes at Bergen Disabled Loses miner:create")
	b.inspect("question")
	b.press("Yes, do it")
	require.False(t, s.can("wes", "miner:reboot", "miner:103"))
	b.press("Enable access")
	require.True(t, s.can("wes", "miner:reboot", "miner:103"))
	b.toggle("Change the role technician")
	b.agree("Revoke role")
	require.False(t, s.can("wes", "miner:reboot", "miner:103"))

	b.press("Groups")
	b.inspect("groups")
	b.press("night-shift")
	b.fill("Add a member", "Olga")
	b.press("Add")
	require.True(t, s.can("olga", "miner:reboot", "miner:102"))
	b.inspect("group")
	b.agree("Remove Olga")
	require.False(t, s.can("olga", "miner:reboot", "miner:102"))
	b.press("Groups")
	b.fill("Name", "<img src=x>", "First member", "user:cy")
	b.press("Create group")
	b.sees("group:<img src=x>", "Cy")
	b.inspect("group-new")

	b.press("Your access")
	b.toggle("Change the role owner")
	b.follow("Revoke role", 409)
	require.Contains(t, call[string](b, "textOf", "details[open] form"), "must keep one")

	b.press("Audit log")
	b.sees("Ana gave Wes the role technician at Bergen, in place of their roles from above, until 31 Jan 2099, 00:00 UTC.", "Ana disabled Wes.", "Ana removed Olga from the group night-shift.")
	b.inspect("audit")
	b.fill("By or about", "Olga", "Kind", "membership")
	b.press("Filter")
	b.sees("Ana added Olga")
	b.seesNo("Wes")
}

func TestAnOwnerEditsRolesIssuesKeysAndAsksWhy(t *testing.T) {
	s := newSite(t)
	b, _ := s.as("ana")
	b.press("Roles", "New role")
	b.fill("Name", "viewer")
	b.toggle("miner:reboot", "report:*")
	b.follow("Save role", 409)
	b.sees("reserved for a built-in role")
	b.inspect("role")
	b.fill("Name", "Night lead")
	b.press("Save role")
	b.sees("The role is saved.", "if alarmed", "with auditor")
	b.inspect("roles")
	b.press("Edit Night lead")
	b.toggle("miner:reboot", "site:read")
	b.press("Save role", "Audit log")
	b.sees("created the role Night lead, with miner:reboot, report:*.", "changed the role Night lead, adding site:read, removing miner:reboot.")
	b.press("Roles", "Edit Night lead")
	b.toggle("Delete Night lead")
	b.press("Delete for good")
	b.seesNo("Night lead")

	b.press("API keys")
	b.inspect("keys-none")
	b.press("New key")
	b.fill("Name", "Rack watcher", "Only within these places", "Oslo", "Only where tag", "rack1-*", "Highest class", "two")
	b.toggle("miner:read")
	b.follow("Create key", 422)
	require.Equal(t, "rack1-*", call[string](b, "valueOf", "Only where tag"))
	b.inspect("key")
	b.fill("Highest class", "2")
	b.press("Create key")
	secret := call[string](b, "textOf", "#secret")
	b.inspect("secret")
	identity, err := s.client.Authenticate(t.Context(), secret)
	require.NoError(t, err)
	var seen []int
	require.NoError(t, s.client.DB().QueryRow(authz.WithIdentity(t.Context(), identity), "SELECT array_agg(id) FROM miners").Scan(&seen))
	require.Equal(t, []int{101}, seen)
	b.press("I have copied it")
	b.sees("Last used", "only within Oslo and where tag is like rack1-* and where class is at most 2")
	b.seesNo(secret)
	b.inspect("keys")
	b.toggle("Revoke Rack watcher")
	b.press("Revoke for good")
	_, err = s.client.Authenticate(t.Context(), secret)
	require.ErrorIs(t, err, authz.ErrBadCredential)

	b.press("Why?")
	b.inspect("why-none")
	b.fill("Who", "Ned", "Permission", "miner:reboot", "Place", "bergen-1")
	b.press("Explain")
	b.sees("Ned does not have miner:reboot at bergen-1", "admin is replaced further down", "viewer does not grant it")
	require.NotContains(t, call[string](b, "textOf", "#holders"), "Ned")
	b.inspect("why")
	b.fill("Place", "", "Permission", "miner:read")
	b.press("Explain")
	b.sees("No at Lisbon")
	b.inspect("why-everywhere")
	b.fill("Who", "user:Ned", "Permission", "miner:reboot", "Place", "bergen-1")
	b.follow("Explain", 422)
	b.inspect("who")
	b.press("Choose Ned", "Why Rita can")
	b.sees("Rita has miner:reboot at bergen-1", "North region ✓ admin grants it")
}

func TestASiteAdminWorksOnlyWhereTheirRoleReaches(t *testing.T) {
	s := newSite(t)
	b, address := s.as("rita")
	require.Equal(t, "Places\nRoles\nYour access", call[string](b, "textOf", "header nav"))
	b.seesNo("South", "Assign role")
	b.inspect("places-top")
	b.press("North", "Bergen")
	require.NotContains(t, call[string](b, "textOf", "[name=role]:not([type=hidden])"), "operator")
	b.fill("Who", "user:ana", "Role", "viewer", "Expires on", "2099-01-31")
	b.follow("Assign role", 403)
	require.Contains(t, call[string](b, "textOf", "#assign"), "“Ana” holds more than you do")
	require.Equal(t, "2099-01-31", call[string](b, "valueOf", "Expires on (optional)"))
	b.inspect("places-refused")
	b.fill("Who", "Cy")
	b.agree("Assign role")
	require.True(t, s.can("cy", "miner:read", "miner:104"))
	b.toggle("Change the role viewer of Cy")
	b.agree("Revoke role")
	require.False(t, s.can("cy", "miner:read", "miner:104"))

	b.press("Show each miner")
	b.sees("bergen-1", "bergen-2")
	b.seesNo("oslo-1")
	b.inspect("places-leaves")
	b.fill("Search places", "1")
	b.press("Search")
	b.sees("Oslo")
	b.seesNo("site:13", "Lisbon")
	b.press("Roles")
	b.seesNo("New role")
	for _, query := range []string{"scopes&at=site:13", "people", "audit", "keys", "role", "person&who=user:ana"} {
		b.visit(address + "?view=" + query)
		b.sees("No access")
	}
}

func TestSomeoneWithNoRightsSeesOnlyTheirOwnAccess(t *testing.T) {
	b, address := newSite(t).as("wes")
	require.Equal(t, "Your access", call[string](b, "textOf", "header nav"))
	b.sees("No roles of your own", "member through Everyone signed in")
	b.seesNo("Assign", "Disable")
	b.inspect("own")
	b.press("API keys")
	b.seesNo("New key")
	for _, view := range []string{"people", "groups", "scopes", "roles", "role", "keys", "key", "why", "audit"} {
		b.visit(address + "?view=" + view)
		b.sees("No access")
	}
	b.inspect("refused")
}

func TestAnOperatorSeesEachTenantAndItsRowsAsAnyoneDoes(t *testing.T) {
	s := newSite(t)
	_, err := s.Owner.Exec(t.Context(), "GRANT TRUNCATE ON miners TO "+s.AppRole)
	require.NoError(t, err)
	handler, token, err := operator.New(t.Context(), s.Owner, slog.Default())
	require.NoError(t, err)
	address := s.serve(handler)
	b := openTab(t, address)
	b.sees("Open the link")
	b.visit(address + "/?token=" + token)
	b.inspect("tenants")
	b.press("Model")
	b.sees("miner_notes")
	b.inspect("model")
	b.press("Doctor")
	b.sees("truncate_granted")
	b.inspect("doctor")
	b.press("Tenants", "1", "Rows")
	b.fill("Table", "miner", "As", "user:tom")
	b.press("Show rows")
	b.sees("oslo-2")
	b.seesNo("bergen-1", " example")
	b.inspect("rows")
	b.fill("Table", "(tenant)")
	b.press("Show rows")
	b.sees("sees nothing here")
	b.fill("As", "ana")
	b.press("Show rows")
	b.sees("Acme")
	b.seesNo("Borealis")
	for _, step := range [][3]string{
		{"SELECT authz.set_enforcement('tenant', '{region}')", "level is tenant", "South"},
		{"ALTER TABLE regions DISABLE ROW LEVEL SECURITY", "row security is off", "Iceland"},
	} {
		_, err = s.Owner.Exec(t.Context(), step[0])
		require.NoError(t, err)
		b.fill("Table", "region", "As", "tom")
		b.press("Show rows")
		b.sees(step[1], step[2])
	}

	b.press("Places")
	b.fill("Who", "tom", "Role", "operator")
	b.agree("Assign role")
	require.True(t, s.can("tom", "miner:set_pool", "miner:105"))
}
