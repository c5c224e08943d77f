package main

import (
	"slices"
	"testing"

	"github.com/postern-authz/postern/authz"
)

func TestCheckAnswersAlikeAsTheOwnerAndTheAppRole(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	for _, ask := range []func(...string) result{f.owner, f.app} {
		ask("check", "1", "user:tom", "miner:reboot", "miner:101").want(exitYes, "allowed")
		ask("check", "1", "user:tom", "miner:reboot", "miner:103").want(exitNo, "denied")
		ask("check", "1", "user:ada", "site:create", "--json").want(exitYes, `"allowed": true`)
		ask("check", "1", "user:ana", "miner:read", "miner:201", "--json").want(exitNo, `"allowed": false`)
		ask("check", "9", "user:ana", "miner:read").want(exitNo)
		ask("check", "1", "user:ana", "miner:rebot").want(exitError, `unknown permission "miner:rebot"`, `Did you mean "miner:reboot"?`)
	}
}

func TestAskingAboutOthersUnderAnIdentityNeedsInspect(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.app("check", "1", "user:tom", "miner:read", "site:11", "--as", "user:tom").want(exitYes)
	for _, question := range [][]string{
		{"check", "1", "user:ana", "miner:read"}, {"explain", "1", "user:ana", "miner:read"},
		{"who-can", "1", "miner:read"}, {"permissions", "1", "user:ana"}, {"audit", "list", "1"},
	} {
		f.app(append(question, "--as", "user:tom")...).want(exitError, "authz:inspect")
		f.app(append(question, "--as", "user:ada")...).want(exitYes)
	}
	f.app("who-can", "1", "miner:read").want(exitError, "Pass --as")
}

func TestExplainDrawsATree(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	const want = `denied: user:ned, miner:delete at miner:103
reason: the role that grants it is narrowed away
holders: anyone, authenticated, user:ned

tenant 1
├─ ✗ authenticated is member: narrowed away
├─ ✗ user:ned is admin: narrowed away
└─ region:1
   └─ site:12
      ├─ · user:ned is viewer (narrows): does not grant it
      └─ miner:103
`
	if got := f.owner("explain", "1", "user:ned", "miner:delete", "miner:103").want(exitNo).stdout; got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
	f.owner("explain", "1", "user:olga", "miner:reboot", "miner:103").want(exitNo, "✗ authenticated is member: needs condition alarmed\n")
	f.owner("explain", "1", "user:olga", "miner:read", "miner:103").want(exitYes, "✓ authenticated is member: grants it, given condition owner\n")
	f.owner("explain", "1", "user:ada", "miner:read").want(exitYes, "✓ user:ada is admin: grants it\n")
	f.owner("explain", "1", "user:ada", "miner:read", "miner:201").want(exitNo, "no such scope")
	f.owner("explain", "1", "user:ada", "miner:raed", "miner:201").want(exitError, "unknown permission")
	if e := decode[authz.Explanation](f.owner("explain", "1", "user:ned", "miner:read", "site:13", "--json").want(exitNo)); e.Reason != "narrowed" {
		t.Errorf("got %+v", e)
	}
}

func TestWhoCanExpandsGroupsAndRefusesTypos(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	var got []string
	for _, holder := range decode[[]authz.Holder](f.owner("who-can", "1", "miner:reboot", "miner:102", "--json").want(exitYes)) {
		got = append(got, holder.Principal)
	}
	if want := []string{"service:scheduler", "user:ada", "user:ana", "user:ned", "user:tom"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	f.owner("who-can", "1", "miner:rebot").want(exitError, "unknown permission")
	f.owner("who-can", "1", "miner:reboot", "site:99").want(exitError, "no such scope")
	f.owner("who-can", "9", "miner:reboot").want(exitError, "does not exist")
}

func TestPermissionsListsTheCatalogOrWhatIsHeld(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.app("permissions").want(exitYes, "site:power_off", "Cut the power")
	var got []string
	for _, permission := range decode[[]authz.Permission](f.owner("permissions", "1", "user:ned", "site:12", "--json").want(exitYes)) {
		got = append(got, permission.Name)
	}
	if want := []string{"miner:read", "org:read", "region:read", "site:read"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	f.owner("permissions", "1", "user:ned", "site:13", "--json").want(exitYes, "[]")
	f.owner("permissions", "1", "ned").want(exitError, "malformed")
}
