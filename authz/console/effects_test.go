package console_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/console"
)

const assignForm = `value="assign"`

func TestARoleThatDoesLessThanItSeemsIsAskedAbout(t *testing.T) {
	s := newFleet(t)
	before := s.changes()
	s.open("ana", "scopes&at=site:12").submit(assignForm, "do=assign&who=Ned&role=lockdown&narrows=yes").
		says(422, "give Ned the role lockdown at Bergen?", "This changes nothing", "Ned at Bergen", "Keeps", "site:read", "viewer given there").
		submit("Go back", "").says(200, "Assign a role at Bergen")
	north := s.open("ana", "scopes&at=region:1")
	north.submit(assignForm, "do=assign&who=Ned&role=lockdown&narrows=no").says(422, "This changes nothing", "Keeps", "miner:delete", "admin given everywhere")
	north.submit(assignForm, "do=assign&who=Ned&role=lockdown&narrows=yes").
		says(422, "This takes access away", "Ned at North, but for the places below Loses", "miner:delete", "Ned at Bergen No change", "Keeps", "miner:read")
	root := s.open("ana", "scopes")
	root.submit(assignForm, "do=assign&who=Wes&role=accountant").says(422, "Gains report:read Does not get report:export")
	root.submit(assignForm, "do=assign&who=Ned&role=operator").says(422, "Gains miner:set_pool", "Ned at Lisbon No change", "Does not get")
	s.exec("SELECT authz.disable_principal('1', 'user:tom')")
	root.submit(assignForm, "do=assign&who=Tom&role=viewer").says(422, "This changes nothing", "Disabled")
	require.Equal(t, before+1, s.changes())

	root.submit(assignForm, "do=assign&who=Wes&role=viewer").says(200, "The role is assigned.", "Wes", "Gains miner:read org:read", "Keeps")
}

func TestALossIsShownBeforeItIsMade(t *testing.T) {
	s := newFleet(t)
	lisbon := s.open("ana", "scopes&at=site:13")
	require.Contains(t, lisbon.body, `value="yes" selected`)
	require.Contains(t, s.open("ana", "scopes&at=region:1").body, `value="no" selected`)
	asked := lisbon.submit(assignForm, "do=assign&who=Ada&role=auditor&narrows=yes").says(422, "This takes access away", "Loses", "miner:delete", "Keeps authz:inspect")
	require.True(t, s.can("ada", "miner:delete", "site:13"))

	// What was agreed to is an effect, and not a write.
	s.exec("SELECT authz.assign('1', 'user:ada', 'operator')")
	asked.agree().says(422, "Access has changed since you were asked", "miner:set_pool").agree().says(200, "The role is assigned.", "Loses")
	require.False(t, s.can("ada", "miner:delete", "site:13"))

	ned := s.open("ana", "person&who=user:ned")
	ned.submit(`value="lockdown"`, "do=revoke").says(422, "This gives access", "Ned at Lisbon Gains")
	ned.submit(`value="lockdown"`, "do=date&expires=2099-01-31").says(422, "The effect, from 31 Jan 2099, 00:00 UTC", "Gains")
	ned.submit(`value="admin"`, "do=date&expires=2099-01-31").says(422, "from 31 Jan 2099", "Loses").agree().says(200, "The expiry is saved.")

	s.open("ada", "me").says(200, "only someone else can enable you").submit(`value="disable"`, "do=disable").
		says(422, "You will not be able to undo this yourself").agree().says(200, "Access is disabled.", "Ada", "Loses")
}

func TestAChangeToAGroupOrARoleShowsEachKindOfHolder(t *testing.T) {
	s := newFleet(t)
	s.exec(`SELECT authz.create_role('1', 'fixer', '{miner:reboot,report:read}'), authz.assign('1', 'group:crew', 'fixer'),
		authz.assign('1', 'user:olga', 'fixer', 'site:11'), authz.assign('1', 'user:wes', 'auditor');
		SELECT authz.add_member('1', who, 'group:crew') FROM unnest('{user:wes,user:a,user:b,user:ada}'::text[]) AS who;
		SELECT authz.assign('1', 'user:gil', 'admin', 'site:13'), authz.create_role('1', 'smith', '{authz:manage_roles,miner:*,report:*}')`)
	s.open("ana", "role&name=fixer").says(200, "Who has it", "crew", "Olga").submit(`value="save"`, "do=save&permission=miner:reboot").
		says(422, "This takes access away", "Olga at Oslo Loses report:read", "a and b everywhere Loses report:read", "Wes everywhere No change", "!Olga everywhere")
	s.open("ana", "person&who=user:ada").submit(`value="remove"`, "do=remove").says(422, "This takes no access away", "admin given everywhere")
	s.open("ana", "role&name=fixer").submit(`value="delete"`, "do=delete").says(409, "It is held by “crew” everywhere, and by the others")

	// An admin of one site is not told who is in a group, nor where roles above are given.
	s.open("gil", "scopes&at=site:13").submit(assignForm, "do=assign&who=crew&role=lockdown&narrows=no").
		says(422, "crew, and 2 more at Lisbon", "fixer from above", "!Wes", "!Ada", "!everywhere")
}

func TestWhatARuleOrALinkDoesIsInTheEffect(t *testing.T) {
	s := newSite(t, console.Config{})
	s.exec("ALTER TABLE docs ADD locked boolean; CREATE TABLE pins (id int PRIMARY KEY, org int NOT NULL, doc int); INSERT INTO pins VALUES (1, 1, 61)")
	s.Apply(t, `
version: 1
tenant: {table: orgs, key: id}
permissions: {doc: [read, edit, drop]}
resources:
  folder: {table: folders, key: id, tenant: org, parent: {folder: parent}}
  doc:
    {table: docs, key: id, tenant: org, parent: {folder: folder}, conditions: {locked: {where: locked}},
     through: [{resource: pin, column: doc, permissions: ["doc:read"], guarded: false}]}
  pin: {table: pins, key: id, tenant: org}
roles:
  reader: {permissions: ["doc:read"]}
  organizer: {permissions: ["authz:manage_groups"]}
  writer: {permissions: ["doc:*"]}
  admin: {permissions: all}
forbid:
  frozen: {permissions: ["doc:drop"], spares: [admin]}
  sealed: {permissions: ["doc:edit"], when: [locked]}`)
	s.open("ana", "scopes").submit(assignForm, "do=assign&who=gil&role=writer").says(422, "Gains doc:edit unless sealed doc:read Does not get doc:drop").agree()
	s.open("ana", "why&who=gil&permission=doc:drop").says(200, "nowhere", "The rule frozen withholds it")
	s.open("ana", "why&who=gil&permission=doc:edit").says(200, "only in part", "doc:edit unless sealed")

	s.exec("UPDATE docs SET locked = true WHERE id = 2")
	s.open("ana", "scopes&at=doc:2").submit(assignForm, "do=assign&who=user:bo&new=user:bo&role=writer&expires=2099-01-31").
		says(422, "until 31 Jan 2099, 00:00 UTC?", "Gains doc:read Does not get doc:drop doc:edit", "writer given there, until 31 Jan 2099")

	s.exec("SELECT authz.assign('1', 'user:bo', 'reader', 'pin:1'), authz.assign('1', 'user:bo', 'reader', 'doc:61')")
	s.open("ana", "scopes&at=doc:61").submit(`value="revoke"`, "do=revoke").says(422, "This takes no access away", "Keeps doc:read")
}

func TestAFormIsRefusedIfItsPageIsOutOfDate(t *testing.T) {
	s := newFleet(t)
	s.exec("SELECT authz.assign('2', 'user:ana', 'owner'), authz.create_role('1', 'fixer', '{miner:reboot,report:read}')")
	form, first, second, row := s.open("ana", "scopes"), s.open("ana", "role&name=fixer"), s.open("ada", "role&name=fixer"), s.open("ana", "person&who=user:tom")
	first.submit(`value="save"`, "do=save&permission=report:read").says(200, "The role is saved.")
	s.exec("SELECT authz.assign('1', 'user:tom', 'technician', 'site:11', expires_at => '2098-01-01Z')")
	before := s.changes()

	form.ctx = authz.WithIdentity(t.Context(), authz.Identity{Tenant: "2", Principal: "user:ana"})
	require.NotContains(t, form.submit(assignForm, "do=assign&who=user:bo&role=viewer").says(409, "for another organization").body, "<form")
	form.ctx = s.as("ada")
	form.submit(assignForm, "do=assign&who=user:tom&role=viewer").says(409, "someone other than who is signed in")
	row.submit(`value="technician"`, "do=date&expires=2099-01-31").says(409, "It now has the expiry 1 Jan 2098")
	second = second.submit(`value="save"`, "do=save&permission=miner:reboot&permission=report:read&permission=org:read").says(409, "It no longer has miner:reboot")
	require.Equal(t, before, s.changes())
	require.Equal(t, []string{"report:read"}, found(second.body, `value="([^"]*)" checked`))
}

func TestAFormThatIsSentTwiceIsCarriedOutOnce(t *testing.T) {
	s := newFleet(t)
	form := s.open("ana", "key")
	var sends sync.WaitGroup
	bodies := make([]string, 4)
	for i := range bodies {
		sends.Go(func() { bodies[i] = form.submit(`value="create"`, "name=ci&who=Ana&permission=miner:read").body })
	}
	sends.Wait()
	require.Len(t, found(bodies[0]+bodies[1]+bodies[2]+bodies[3], `(pst_\w+)`), 1)
	again := form.submit(`value="create"`, "name=ci&who=Ana&permission=miner:read").says(200, "sent already", "cannot be shown a second time")
	require.Len(t, found(again.body, `aria-label="Revoke (ci)"`), 1)
	form.submit(`value="create"`, "name=other&who=Ana&permission=miner:read").says(200, "pst_")

	asked := s.open("ana", "person&who=user:tom").submit(`value="disable"`, "do=disable")
	asked.agree().submit(`value="enable"`, "do=enable").says(200, "enabled again", "Tom at Oslo Gains")
	asked.agree().says(200, "sent already")
	require.True(t, s.can("tom", "miner:read", "site:11"))
	// The effect is for whoever made the change.
	page{site: s, ctx: s.as("cy")}.load(asked.agree().query, "").says(200, "!Loses")
}

func TestAPermissionThatAnotherGivesStaysTicked(t *testing.T) {
	s := newFleet(t)
	s.exec("SELECT authz.create_role('1', 'r' || n, '{}') FROM generate_series(10, 30) AS n; SELECT authz.create_role('1', 'z', '{org:manage,report:*,report:read}')")
	patterns := func() (listed []string) {
		require.NoError(t, s.Owner.QueryRow(t.Context(), "SELECT patterns FROM authz.roles WHERE role = 'z'").Scan(&listed))
		return listed
	}
	form := s.open("ana", "role&name=z").says(200, "read Comes with org:manage")
	ticked := []string{"org:manage", "org:read", "report:*", "report:export", "report:read"}
	refused := form.submit(`value="save"`, "do=save&permission=org:manage&permission=report:*&permission=report:export").
		says(422, "org:read stays ticked, because org:manage gives it; report:read stays ticked, because report:* gives it")
	require.Equal(t, ticked, found(refused.body, `value="([^"]*)" checked`))
	refused.submit(`value="save"`, "do=save").says(200, "The role is saved.", "Permission z Edit")
	require.Equal(t, []string{"org:manage", "report:*", "report:read"}, patterns())
	form.submit(`value="save"`, "do=save&permission=org:read&permission=report:export").says(200, "The role is saved.")
	require.Equal(t, []string{"org:read", "report:export"}, patterns())
}

func TestNobodyIsMadeByATypo(t *testing.T) {
	s := newFleet(t)
	s.exec("SELECT authz.add_member('1', 'user:olga', 'group:North crew')")
	before := s.changes()
	const doubt = "Nobody is known here as user:Tom."
	asked := s.open("ana", "scopes").submit(assignForm, "do=assign&who=user:Tom&role=viewer").says(422, doubt, "Tom user:tom Choose", "Go on with user:Tom")
	s.open("ana", "person&who=user:Tom").says(200, doubt, "Do you mean Tom (user:tom)?").submit(`value="disable"`, "do=disable").says(422, doubt)
	s.open("ana", "key").submit(`value="create"`, "name=ci&who=user:Tom&permission=miner:read").says(422, doubt)
	s.open("ana", "why&permission=miner:read&who=user:Tom").says(422, doubt).submit("Choose", "").says(200, "Tom has miner:read")
	s.open("ana", "audit&who=user:Tom").says(422, doubt).submit("Go on", "").says(200, "Audit log", "!technician")
	joining := s.open("ana", "person&who=user:tom").submit(`value="join"`, "do=add&group=north+crew").says(422, "north crew", "North crew group:North crew Choose")
	s.open("ana", "groups").submit(`value="create"`, "do=create&group=north+crew&member=Tom").says(422, "There is a group North crew already")
	require.Equal(t, before, s.changes())

	joining.submit("Choose", "").says(200, "Added to the group.", "group:North crew")
	asked.submit("Choose", "").says(200, "The role is assigned.")
	require.True(t, s.can("tom", "site:read", "site:13"))
	asked.submit("Go on", "").says(200, "The role is assigned.")
	require.True(t, s.can("Tom", "site:read", "site:13"))
}

func TestARefusalSaysWhenOnesOwnRoleEnds(t *testing.T) {
	s := newFleet(t)
	s.exec("SELECT authz.assign('1', 'user:ada', 'admin', expires_at => '2098-05-06Z')")
	form := s.open("ada", "scopes")
	form.submit(assignForm, "do=assign&who=Tom&role=admin").says(403, "your own role ends at 2098-05-06 00:00 UTC", "Make it expire by then.")
	form.submit(assignForm, "do=assign&who=Tom&role=operator").says(403, "you do not hold", "!ends at")
	form.submit(assignForm, "do=assign&who=Wes&role=admin&expires=2098-05-06").says(200, "The role is assigned.")
}
