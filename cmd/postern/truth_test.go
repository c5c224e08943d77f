package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestARemovalSaysWhatItChangedAndWhatIsLeft(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.exec(`SELECT authz.assign('1', 'user:zoe', 'viewer', 'site:11'), authz.assign('1', 'user:zoe', 'operator', 'region:1'), authz.add_member('1', 'user:zoe', 'group:ops')`)
	f.owner("revoke", "1", "user:zoe", "viewer").want(exitYes, "Nothing changed", "Still assigned: viewer at site:11", "Still in: group:ops")

	done := decode[receipt](f.owner("revoke", "1", "user:zoe", "viewer", "site:11", "--json").want(exitYes))
	assert.False(t, done.Unchanged)
	if assert.Len(t, done.Remaining, 1) {
		assert.Equal(t, "operator", done.Remaining[0].Role)
	}
	for _, removal := range []string{"member remove 1 user:zoe group:ops", "principal remove 1 user:zoe"} {
		assert.NotContains(t, f.owner(strings.Fields(removal)...).want(exitYes).stdout, "Nothing changed")
		f.owner(strings.Fields(removal)...).want(exitYes, "Nothing changed")
	}
}

func TestAssignWarnsOfLikelySlips(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.owner("assign", "1", "user:zoe", "viewer", "--expires-at", "2001-02-03 04:05:06+00").want(exitYes, "2001-02-03T04:05:06Z, is in the past")
	f.owner("assign", "1", "user: zoe", "viewer").want(exitYes, `"user: zoe" has spaces`)
	assert.Empty(t, f.owner("assign", "1", "user:zoe", "viewer", "site:11", "--expires-at", "+1h30m").want(exitYes).stderr)
	f.owner("assignments", "1", "--all").want(exitYes, "user: zoe", "site:11", "user:ana")
}

func TestCheckSaysWhatInTheQuestionNamesNothing(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	for question, reason := range map[string]string{
		"9 user:ana miner:read":           "unknown_tenant",
		"1 ana miner:read":                "malformed_principal",
		"1 user:nobody miner:read":        "unknown_principal",
		"1 user:ana miner:read miner":     "malformed_scope",
		"1 user:ana miner:read miner:201": "unknown_scope",
		"1 user:tom miner:read miner:103": "",
	} {
		assert.Equal(t, reason, decode[verdict](f.app(strings.Fields("check --json "+question)...).want(exitNo)).Reason, question)
	}
}

func TestVersionIsAFlagToo(t *testing.T) {
	t.Parallel()
	postern(t, "", "--version").want(exitYes, currentVersions().String())
}

func TestApplyWarnsOfAColumnThatCanBeOverwrittenUnread(t *testing.T) {
	t.Parallel()
	f := withFolders(t)
	f.exec("ALTER TABLE folders ADD price int")
	apply := func(rule string) result {
		text := strings.NewReplacer("[read]", "[read, price]", `rls: {select: "folder:read"}`,
			`rls: {select: "folder:read", update: "folder:read"}`+"\n    fields: {price: "+rule+"}").Replace(foldersModel)
		return f.owner("apply", tempFile(t, "postern.yaml", text), "--app-role", f.AppRole).want(exitYes)
	}
	apply(`{read: "folder:price"}`).want(exitYes, "warning: public.folders: column price can be overwritten")
	assert.NotContains(t, apply(`{read: "folder:price", update: allow}`).stderr, "warning")
}
