package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

func TestAssignAndRevokeChangeTheAnswer(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	check := []string{"check", "1", "user:zoe", "miner:read", "miner:101"}
	f.owner("assign", "1", "user:zoe", "viewer", "site:11").want(exitYes, "Assigned viewer to user:zoe at site:11 in tenant 1.")
	f.owner(check...).want(exitYes)
	f.owner("assignments", "1", "--scope", "site:11").want(exitYes, "user:zoe", "user:tom")
	f.owner("revoke", "1", "user:zoe", "viewer", "site:11").want(exitYes)
	f.owner(check...).want(exitNo)
	f.owner("assignments", "1", "--principal", "user:zoe", "--json").want(exitYes, "[]")
	f.owner("assignments", "1", "--principal", "user:zoe", "--history", "--json").want(exitYes, "revoked_at")

	f.owner("assign", "1", "user:zoe", "viewer", "--starts-at", "+1d", "--expires-at", "2999-01-31").want(exitYes)
	f.owner(check...).want(exitNo)
	f.owner("explain", "1", "user:zoe", "miner:read").want(exitNo, "starts at")
	f.owner("assignments", "1").want(exitYes, "2999-01-31T00:00:00Z")
	f.owner("assign", "1", "user:zoe", "veiwer").want(exitError, `Did you mean "viewer"?`)
}

func TestNarrowsFollowsTheResourceUnlessGiven(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	for _, c := range []struct {
		args []string
		want int
	}{{[]string{"site:11"}, exitNo}, {[]string{"site:11", "--narrows=false"}, exitYes}, {[]string{"region:1"}, exitYes}, {[]string{"region:1", "--narrows"}, exitNo}} {
		f.owner(append([]string{"assign", "1", "user:ada", "viewer"}, c.args...)...).want(exitYes)
		f.owner("check", "1", "user:ada", "miner:delete", "miner:101").want(c.want)
	}
}

func TestPlatformStandsInForTheTenant(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	check := []string{"check", "2", "user:sam", "miner:read"}
	f.app("assign", "--platform", "user:sam", "viewer", "--as", "user:ana").want(exitNo)
	f.owner("assign", "--platform", "user:sam", "viewer").want(exitYes, "on the platform")
	f.owner(check...).want(exitYes)
	f.owner("assignments", "--platform", "--json").want(exitYes, `"tenant": ""`, "user:sam")
	f.owner("audit", "list", "--platform").want(exitYes, "assignment.created", "model.applied")
	f.owner("principal", "disable", "--platform", "user:sam").want(exitYes)
	f.owner(check...).want(exitNo)
	f.owner("principal", "enable", "--platform", "user:sam").want(exitYes)
	f.owner(check...).want(exitYes)
	f.owner("revoke", "--platform", "user:sam", "viewer").want(exitYes)
	f.owner(check...).want(exitNo)
}

func TestAsIsGuardedWhateverTheConnection(t *testing.T) {
	t.Parallel()
	f := fillFleet(t, authztest.New(t))
	f.app("assign", "1", "user:zoe", "viewer").want(exitNo, "Pass --as")
	f.owner("assign", "1", "user:zoe", "owner", "--as", "user:ada").want(exitError, "--as must run as the app role")
	if _, err := pgtest.Pool(t, pgtest.SuperuserURL(t, f.OwnerURL)).Exec(t.Context(), "GRANT "+f.AppRole+" TO "+f.OwnerRole); err != nil {
		t.Fatal(err)
	}
	for _, act := range []func(...string) result{f.owner, f.app} {
		act("assign", "1", "user:zoe", "owner", "--as", "user:ada").want(exitNo, "permission denied")
		act("revoke", "1", "user:ana", "owner", "--as", "user:ana").want(exitNo)
		act("assign", "1", "user:zoe", "viewer", "--as", "user:ada").want(exitYes)
	}
	f.owner("check", "1", "user:zoe", "miner:reboot").want(exitNo)
	entries := decode[[]authz.AuditEntry](f.owner("audit", "list", "1", "--about", "user:zoe", "--json").want(exitYes))
	if len(entries) != 1 || entries[0].Actor != "user:ada" || entries[0].DatabaseRole != f.AppRole {
		t.Errorf("got %+v", entries)
	}
}

func TestTenantsAndScopesWithoutTables(t *testing.T) {
	t.Parallel()
	f := fleetDB{authztest.New(t), t}
	f.Apply(t, `{version: 1, tenant: {}, permissions: {report: [read]}, resources: {report: {}}, roles: {owner: {permissions: all, keep_one: true}}}`)
	f.owner("tenant", "create", "acme", "user:ana").want(exitYes)
	f.app("tenant", "create", "beta", "user:ana", "--as", "user:ana").want(exitYes)
	f.app("tenant", "list", "user:ana", "--as", "user:ana").want(exitYes, "acme\nbeta\n")
	f.owner("scope", "create", "acme", "report:year").want(exitYes)
	f.owner("scope", "create", "acme", "report:may", "report:year").want(exitYes)
	f.owner("explain", "acme", "user:ana", "report:read", "report:may").want(exitYes, "└─ report:year\n   └─ report:may")
	f.owner("scope", "delete", "acme", "report:may").want(exitYes)
	f.owner("check", "acme", "user:ana", "report:read", "report:may").want(exitNo)
	f.owner("tenant", "delete", "acme").want(exitError, "--yes")
	f.owner("check", "acme", "user:ana", "report:read").want(exitYes)
	f.owner("tenant", "delete", "acme", "--yes").want(exitYes)
	f.owner("check", "acme", "user:ana", "report:read").want(exitNo)
}

func TestCustomRolesGroupsAndPrincipals(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	check := []string{"check", "1", "user:zoe", "miner:delete"}
	f.owner("role", "create", "1", "mechanic", "site:read", "miner:read").want(exitYes)
	f.owner("role", "list", "1").want(exitYes, "mechanic", "technician")
	f.owner("assign", "1", "group:ops", "mechanic").want(exitYes)
	f.owner("member", "add", "1", "user:zoe", "group:ops").want(exitYes)
	f.owner(check...).want(exitNo)
	for _, step := range []struct {
		args []string
		want int
	}{
		{[]string{"role", "update", "1", "mechanic", "site:read", "miner:*"}, exitYes},
		{[]string{"principal", "disable", "1", "user:zoe"}, exitNo},
		{[]string{"principal", "enable", "1", "user:zoe"}, exitYes},
		{[]string{"member", "remove", "1", "user:zoe", "group:ops"}, exitNo},
		{[]string{"member", "add", "1", "user:zoe", "group:ops"}, exitYes},
		{[]string{"principal", "remove", "1", "user:zoe"}, exitNo},
	} {
		f.owner(step.args...).want(exitYes)
		f.owner(check...).want(step.want)
	}
	f.owner("role", "delete", "1", "mechanic").want(exitError, "in use")
	f.owner("revoke", "1", "group:ops", "mechanic").want(exitYes)
	f.owner("role", "delete", "1", "mechanic").want(exitYes)
	f.owner("assign", "1", "group:ops", "mechanic").want(exitError, "does not exist")
}

func TestListsFollowEveryPage(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.exec("SELECT authz.add_member('1', 'user:' || n, 'group:all') FROM generate_series(1, 1005) AS n")
	members := decode[[]string](f.owner("member", "list", "1", "group:all", "--json").want(exitYes))
	if len(members) != 1005 || len(slices.Compact(members)) != 1005 {
		t.Errorf("got %d members", len(members))
	}
	if entries := decode[[]authz.AuditEntry](f.owner("audit", "list", "1", "--json").want(exitYes)); len(entries) <= 1005 {
		t.Errorf("got %d entries", len(entries))
	}
}

func TestCredentialsAreLimitedAndShownOnce(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	spec := tempFile(t, "key.yaml", `permissions: ["miner:*"]
limits:
  - {permissions: ["miner:reboot"], within: ["region:1"], match: {tag: ["rack1-*"]}, max: {class: 2}}
  - {permissions: ["miner:update"], when: [alarmed]}
  - {permissions: ["miner:delete"], any: [{within: ["site:12"]}, {match: {tag: [rack1-a]}}]}
level: 10
`)
	key := decode[issued](f.owner("credential", "create", "1", "user:ada", "rebooter", "--spec", spec, "--json").want(exitYes))
	check := func(permission, scope string) result {
		return f.app("check", "1", "user:ada", permission, scope, "--credential", key.ID)
	}
	check("miner:reboot", "miner:101").want(exitYes)
	check("miner:reboot", "miner:102").want(exitNo, "denied by limits[0].match.tag")
	check("miner:reboot", "miner:103").want(exitNo, "limits[0].max.class")
	check("miner:reboot", "miner:105").want(exitNo, "limits[0].within")
	check("miner:update", "miner:101").want(exitNo, "limits[1].when")
	check("miner:delete", "miner:101").want(exitYes)
	check("miner:delete", "miner:102").want(exitNo, "limits[2].any")
	f.owner("credential", "list", "1", "user:ada", "--json").want(exitYes, `"level": 10`)
	check("site:read", "site:11").want(exitNo, "denied by credential")
	f.owner("explain", "1", "user:ada", "miner:reboot", "miner:102", "--credential", key.ID).want(exitNo, "limits[0].match.tag")
	f.owner("explain", "1", "user:ana", "miner:reboot", "--credential", key.ID).want(exitError, "belongs to user:ada")

	f.owner("credential", "expire", "1", key.ID, "--at", "2999-01-31").want(exitYes)
	listed := f.owner("credential", "list", "1").want(exitYes, key.ID, "2999-01-31", "3 limits").stdout + f.owner("audit", "list", "1", "--json").stdout
	if key.Secret == "" || strings.Contains(listed, key.Secret) {
		t.Errorf("the secret %q is empty, or is shown again", key.Secret)
	}
	f.owner("credential", "revoke", "1", key.ID).want(exitYes)
	check("miner:reboot", "miner:101").want(exitNo)

	f.owner("credential", "create", "1", "user:ned", "reader", "--permission", "miner:read,site:read", "--expires-at", "2998-01-31").want(exitYes, "secret: ")
	f.owner("credential", "list", "1", "user:ned").want(exitYes, "miner:read site:read", "2998-01-31")
	typo := tempFile(t, "typo.yaml", "permissions: [\"miner:read\"]\nlimits:\n  - witin: [\"site:11\"]\n")
	f.owner("credential", "create", "1", "user:ada", "typo", "--spec", typo).want(exitError, `typo.yaml:3: unknown key "witin"`)
}

func TestAuditIsFilteredAndPruned(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	entries := func(flags ...string) int {
		return len(decode[[]authz.AuditEntry](f.owner(append([]string{"audit", "list", "1", "--json"}, flags...)...).want(exitYes)))
	}
	if got := []int{entries("--about", "user:ned"), entries("--action", "membership"), entries("--since", "+1h")}; !slices.Equal(got, []int{3, 1, 0}) {
		t.Errorf("got %v", got)
	}
	f.owner("audit", "prune", "--before", "+90d").want(exitError, "in the future")
	f.owner("audit", "prune", "--before", "-90d").want(exitYes, "Pruned 0 entries.")
	f.app("audit", "prune", "--before", "-90d").want(exitNo)
	var now time.Time
	if err := f.Owner.QueryRow(t.Context(), "SELECT max(at) + interval '1 microsecond' FROM authz.list_audit('1')").Scan(&now); err != nil {
		t.Fatal(err)
	}
	if r := decode[pruned](f.owner("audit", "prune", "--before", now.Format(time.RFC3339Nano), "--json").want(exitYes)); r.Pruned == 0 || entries() != 0 {
		t.Errorf("pruned %d, and left %d", r.Pruned, entries())
	}
}

func TestAHistoryHasWhatAGroupWasGiven(t *testing.T) {
	f := newFleet(t)
	const sentence = "An operator gave group:night-shift the role on_call everywhere."
	f.owner("audit", "list", "1", "--history", "service:scheduler").want(exitYes, sentence)
	lines := decode[[]auditLine](f.owner("audit", "list", "1", "--history", "service:scheduler", "--action", "assignment", "--json").want(exitYes))
	require.Equal(t, [2]string{sentence, "group:night-shift"}, [2]string{lines[0].Sentence, lines[0].Through})
	require.NotContains(t, f.owner("audit", "list", "1", "--about", "service:scheduler").want(exitYes).stdout, "on_call")
	f.owner("audit", "list", "1", "--history", "tom").want(exitError, "is not a principal")
}
