package console_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/console"
)

func TestPagesShowWhatIsInForce(t *testing.T) {
	s := newFleet(t)
	s.exec(`SELECT authz.add_member('1', who, 'group:crew') FROM unnest('{user:ada,user:ned,user:olga}'::text[]) AS who;
		SELECT authz.assign('1', 'group:crew', 'viewer', 'site:11'), authz.assign('1', 'group:crew', 'operator', starts_at => '2098-01-01Z'),
			authz.assign('1', 'group:crew', 'auditor', 'region:2'), authz.disable_principal('1', 'user:olga')`)
	s.open("ada", "me").says(200, "Oslo viewer Replaces roles from above", "operator Starts 1 Jan 2098", "In force now", "Acme Allowed", "miner:delete",
		"Oslo Allowed miner:read org:read region:read site:read Through viewer given at Oslo to crew")
	s.open("ana", "people&q=ada").says(200, "operator through crew, not until 1 Jan 2098", "viewer at Oslo through crew, replacing roles from above")
	s.open("ana", "why&permission=report:read&at=Lisbon").says(200, "crew", "But not Ned, Olga.")
}

func TestWhyLeadsWithTheRealReason(t *testing.T) {
	s := newFleet(t)
	why := func(query string, texts ...string) { t.Helper(); s.open("cy", "why&"+query).says(200, texts...) }
	why("who=Ned&permission=miner:read", "only in part", "Yes outside the places below", "No at Lisbon", "The role admin, given everywhere, is replaced at Lisbon by the role lockdown.")
	why("who=Tom&permission=site:read", "only in part", "No outside the places below", "Yes at Oslo The role technician, given at Oslo, grants it.")
	why("who=Rita&permission=authz:manage_roles", "nowhere")
	why("who=Ana&permission=site:read", "Ana has site:read everywhere")
	why("who=Wes&permission=miner:read", "On some rows in all places", "if customer, or if owner")

	s.exec(`SELECT authz.assign('1', 'user:tom', 'technician', 'site:11', expires_at => '2001-01-01Z'), authz.assign('1', 'user:tom', 'viewer', 'region:2', starts_at => '2098-01-01Z')`)
	why("who=Tom&permission=miner:read&at=miner:101", "The role technician, given at Oslo, expired on 1 Jan 2001")
	why("who=Tom&permission=miner:read&at=miner:105", "The role viewer, given at South, does not start until 1 Jan 2098")
	why("who=Tom&permission=miner:create", "nowhere", "No at Oslo", "expired on 1 Jan 2001")
}

func TestEveryoneFindsWhatTheirPagesShow(t *testing.T) {
	s := newFleet(t)
	s.exec("SELECT authz.add_member('1', 'user:olga', 'group:Østre Crew')")
	for _, who := range []string{"Tom", "night-shift", "Scheduler", "everyone+signed+in", "Østre+Crew"} {
		s.open("cy", "why&permission=miner:read&who="+who).says(200, "Who can do this")
	}
	s.open("rita", "scopes&at=site:12").submit(assignForm, "do=assign&who=TOM&role=viewer&narrows=no").says(200, "The role is assigned.")
	for _, text := range []string{"crew", "CREW", "Østre"} {
		s.open("cy", "groups&q="+text).says(200, "group:Østre Crew")
	}
	s.open("cy", "people&q=everyone").says(200, "Everyone signed in")
}

func TestASearchThatIsCutShortSaysSo(t *testing.T) {
	names, all := map[string]string{"user:last": "Jo"}, []string{}
	for n := range 150 {
		all = append(all, fmt.Sprint("user:", n))
		names[all[n]] = fmt.Sprint("Jo ", n)
	}
	s := newSite(t, console.Config{
		Names:  func(context.Context, []string) (map[string]string, error) { return names, nil },
		Search: func(context.Context, string) ([]string, error) { return append(all[:150:150], "user:last"), nil },
	})
	s.open("ana", "people&q=Jo").says(200, "some are left out")
	s.open("ana", "why&permission=doc:read&who=J").says(422, "some are left out")
	require.Contains(t, s.open("ana", "why&permission=doc:read&who=jo").says(200, "Jo has doc:read nowhere").body, `value="jo"`)
}

func TestTheKeyFormSaysAllThatASpecCan(t *testing.T) {
	s := newFleet(t)
	const form, typed = `value="create"`, "name=ci&who=Ned&level=30&within=Oslo"
	p := s.open("ana", "key").submit(form, typed+"&permission=miner:read&permission=miner:update&more=1").says(200, "Or else").submit(form, typed+"&more=2").says(200, "Limit 2")
	p.submit(form, typed+"&2/1/max.class=1e999999").says(422, "The highest class must be a number")
	p.submit(form, typed+"&2/binds=miner:update").says(422, "Limit 2 names permissions, but does not limit them")
	p.submit(form, typed+"&permission=miner:set_pool").says(422, "Ned does not have miner:set_pool anywhere")
	p.submit(form, typed+"&2/binds=site:read&2/1/within=Bergen").says(422, "This limit does nothing")
	p.submit(form, "name=ci&who=Ned&within=Lisbon").says(422, "The key could never use miner:read or miner:update under the limit only within Lisbon.")
	p.submit(form, "name=ci&who=Ned&permission=site:read&permission=miner:read&match.tag=a*").says(422, "The key could never use site:read under")
	p.submit(form, typed+"&1/2/match.tag=lab-*&2/binds=miner:update&2/1/max.class=2&2/1/when=alarmed").says(200, "pst_")

	var spec string
	require.NoError(t, s.Owner.QueryRow(t.Context(), "SELECT spec::text FROM authz.credentials").Scan(&spec))
	require.JSONEq(t, `{"permissions": ["miner:read", "miner:update"], "level": 30, "limits": [
		{"any": [{"within": ["site:11"]}, {"match": {"tag": ["lab-*"]}}]}, {"permissions": ["miner:update"], "max": {"class": 2}, "when": ["alarmed"]}]}`, spec)
	const limits = "only either within Oslo, or where tag is like lab-*"
	s.open("ana", "keys").says(200, "Up to level 30", limits, "miner:update only where class is at most 2 and if alarmed")
	s.open("ana", "audit").says(200, "Ana created the API key ci (id ", "for Ned, allowing miner:read, miner:update; "+limits, "up to level 30.")
}

func TestKeysAreInOrderAndSayIfTheyWork(t *testing.T) {
	s := newFleet(t)
	s.exec("INSERT INTO sites (org_id, id, region_id, name) OVERRIDING SYSTEM VALUE VALUES (1, 14, 2, 'Porto')")
	admin, ids := authz.NewAdmin(s.Owner), map[string]string{}
	for _, key := range [][]string{{"revoked", "user:ada"}, {"stranded", "user:ada", "site:14"}, {"lessened", "user:ada", "site:11", "site:14"}, {"idle", "user:tom"}} {
		var err error
		ids[key[0]], _, err = admin.CreateCredential(t.Context(), authz.Credential{Tenant: "1", Name: key[0], Principal: key[1],
			Spec: authz.CredentialSpec{Permissions: []string{"miner:read"}, Limits: []authz.Limit{{Within: key[2:]}}}})
		require.NoError(t, err)
	}
	require.NoError(t, admin.RevokeCredential(t.Context(), "1", ids["revoked"]))
	s.exec("DELETE FROM sites WHERE id = 14; SELECT authz.disable_principal('1', 'user:tom')")
	all := s.open("ana", "keys").says(200, "idle For Tom, id "+ids["idle"][:8], "Does not work: Tom is disabled", "lessened", "site:14 was deleted", "stranded", "its places are gone", "!revoked For")
	require.Len(t, found(all.body, "(Does not work)"), 2)
	s.open("ana", "keys&ended=yes").says(200, "revoked For Ada", "!idle")
	s.open("ana", "keys&q=Tom").says(200, "idle", "!stranded")
	s.open("ana", "keys&q="+ids["stranded"][:8]).says(200, "stranded", "!idle")
}
