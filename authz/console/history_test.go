package console_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/console"
	"github.com/postern-authz/postern/examples/fleet/server"
	"github.com/postern-authz/postern/internal/lib/errand"
)

func (s site) each(calls ...string) {
	s.t.Helper()
	for _, call := range calls {
		s.exec("SELECT authz." + call)
	}
}

func TestAHistoryHasWhatReachedSomeoneAndNoMore(t *testing.T) {
	s := newSite(t, console.Config{})
	s.each("create_role('1', 'fixer', '{}')", "update_role('1', 'fixer', '{authz:inspect}')",
		"assign('1', 'group:inner', 'organizer')", "revoke('1', 'group:inner', 'organizer')",
		"assign('1', 'group:outer', 'fixer')", "add_member('1', 'group:inner', 'group:outer')",
		"add_member('1', 'user:bo', 'group:inner')", "add_member('1', 'user:other', 'group:inner')",
		"update_role('1', 'fixer', '{authz:inspect,doc:read}')", "update_role('1', 'fixer', '{doc:*}')",
		"assign('1', 'authenticated', 'reader', 'folder:other')", "assign(NULL, 'user:bo', 'reader')", "assign('2', 'user:bo', 'admin')")
	s.Apply(t, model+"\nservices: [one]")
	s.Apply(t, `
version: 1
tenant: {table: orgs, key: id}
permissions: {doc: [read, edit]}
resources:
  folder: {table: folders, key: id, tenant: org, parent: {folder: parent}}
roles:
  reader: {permissions: ["doc:*"]}
  organizer: {permissions: []}
  admin: {permissions: all}`)
	s.each("remove_member('1', 'user:bo', 'group:inner')", "update_role('1', 'fixer', '{}')", "assign('1', 'group:outer', 'admin')")

	history := func() []string {
		var sentences []string
		for _, entry := range found(s.open("ana", "audit&who=bo").body, `(?s)<li>\s*<p>(.*?)</p>`) {
			sentences = append(sentences, page{body: entry}.text())
		}
		return sentences
	}
	require.Equal(t, []string{
		"An operator removed bo from the group inner.",
		"The provider changed the role reader, adding doc:edit. In all organizations Through their role reader",
		"The provider gave bo the role reader everywhere. In all organizations",
		"An operator gave Everyone signed in the role reader at folder:other. Through Everyone signed in",
		"An operator changed the role fixer, adding doc:*, removing authz:inspect, no longer listing doc:read, which it still gives. Through their role fixer",
		"An operator changed the role fixer, adding doc:read. Through their role fixer",
		"An operator added bo to the group inner.",
		"An operator added inner to the group outer. Through inner",
		"An operator gave outer the role fixer everywhere. Through outer",
	}, history())

	// A membership counts even if its start has been pruned.
	s.each("add_member('1', 'user:bo', 'group:inner')", "prune_audit(clock_timestamp())", "revoke('1', 'group:outer', 'admin')")
	require.Equal(t, []string{"An operator took the role admin from outer everywhere. Through outer"}, history())
}

func TestEachEntryIsOneTrueSentence(t *testing.T) {
	s := newFleet(t)
	s.each("create_role('1', 'temp', '{}')", "assign('1', 'user:wes', 'temp', expires_at => '2001-01-01Z')", "assign('1', 'user:ned', 'lockdown', 'site:13', false)")
	s.open("ned", "role&name=temp").submit(`value="delete"`, "do=delete").says(200, "The role is deleted.")
	s.open("rita", "scopes&at=site:12").submit(assignForm, "do=assign&who=user:ada&role=operator").says(403)
	s.open("tom", "people").says(403)
	s.open("tom", "why").says(403)

	_, err := s.client.DB().Exec(errand.WithCall(s.as("ned"), "PUT /miners/{id}"), "UPDATE miners SET pool_url = 'x' WHERE id = 101")
	require.ErrorIs(t, err, authz.ErrDenied)
	id, secret, err := authz.NewAdmin(s.Owner).CreateCredential(t.Context(), authz.Credential{Tenant: "1", Principal: "user:ada", Name: "Watcher",
		Spec: authz.CredentialSpec{Permissions: []string{"miner:read"}, Limits: []authz.Limit{{Match: map[string][]string{"tag": {"lab-*"}}}}}})
	require.NoError(t, err)
	bearer, err := s.client.Authenticate(t.Context(), secret)
	require.NoError(t, err)
	require.ErrorIs(t, s.client.Require(authz.WithIdentity(t.Context(), bearer), "miner:read", "miner:101"), authz.ErrDenied)
	s.client.Close()

	log := s.serve(server.Console).open("ana", "audit").says(200, "!limits[", "!permission denied", "!public.", "!The system", "!took the role")
	for _, sentence := range []string{
		"Ned cleared away the role temp of Wes everywhere, which had expired on 1 Jan 2001, 00:00 UTC.",
		"An operator changed the role lockdown of Ned at Lisbon, so that it counts beside their roles from above, and no longer in place of them.",
		"Rita was not allowed to give Ada the role operator at Bergen, in the console, and was told “you do not hold ",
		"Tom was not allowed to open the page People, in the console, and was told “this needs authz:inspect”.",
		"Tom was not allowed to open the page Why?, in the console, which needs authz:inspect.",
		"Ned was not allowed to update column pool_url of miners at oslo-1, in the request PUT /miners/{id}, which needs miner:set_pool.",
		"Ada (with the API key Watcher, id " + id[:8] + ") was refused miner:read at oslo-1, because the key is limited to other values of tag.",
	} {
		log.says(200, sentence)
	}
}
