package administration

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
)

// attempt is a change that user:ana tries to make.
type attempt struct {
	name, setup string
	// key is the spec of the credential that she acts with, if any.
	key   string
	calls string
	// refusal is part of the message, or "" if the change goes through.
	refusal string
}

const (
	manager         = `assign($T, 'user:ana', 'manager');`
	narrowedManager = manager + `assign($T, 'user:ana', 'doorman', 'site:1');`
	siteManager     = `assign($T, 'user:ana', 'manager', 'site:1');`
	passingManager  = `assign($T, 'user:ana', 'manager', expires_at => $SOON);`
	coOwner         = `assign($T, 'user:ana', 'owner');`
	soleOwner       = coOwner + `revoke($T, 'user:olga', 'owner');`
	richBob         = `assign($T, 'user:bob', 'accountant');`
	bobInGroup      = `add_member($T, 'user:bob', 'group:g');`

	holdsMore = "holds more than you do"
	tooLong   = "for as long as it lasts"
	keepOne   = "must keep one"
)

func try(t *testing.T, attempts []attempt) {
	t.Parallel()
	f := newFleet(t)
	for _, a := range attempts {
		t.Run(a.name, func(t *testing.T) {
			n := f.tenant(t, a.setup)
			ctx := n.as("user:ana")
			if a.key != "" {
				ctx = n.with("user:ana", n.issue("user:ana", a.key))
			}
			before := n.audit(authz.AuditFilter{})
			err := n.call(ctx, a.calls)
			switch {
			case a.refusal == "":
				ok(t, err)
				if len(n.audit(authz.AuditFilter{})) == len(before) {
					t.Error("the change left no audit entry")
				}
			case err == nil || !strings.Contains(err.Error(), a.refusal):
				t.Errorf("got %v, want a refusal with %q", err, a.refusal)
			case a.refusal == keepOne:
				is(t, err, authz.ErrLastHolder)
			default:
				is(t, err, authz.ErrDenied)
			}
		})
	}
}

func TestNobodyAssignsWhatTheyDoNotHold(t *testing.T) {
	try(t, []attempt{
		{"a manager invites a viewer", manager, "", `assign($T, 'user:bob', 'viewer')`, ""},
		{"a manager appoints a peer", manager, "", `assign($T, 'user:bob', 'manager')`, ""},
		{"a manager shares one row", manager, "", `assign($T, 'user:bob', 'operator', 'miner:1')`, ""},
		{"a manager opens a site to anyone", manager, "", `assign($T, 'anyone', 'viewer', 'site:1')`, ""},
		{"without authz:assign", `assign($T, 'user:ana', 'operator')`, "", `assign($T, 'user:bob', 'viewer')`, "needs authz:assign"},
		{"while disabled", manager + `disable_principal($T, 'user:ana')`, "", `enable_principal($T, 'user:ana')`, "needs authz:assign"},
		{"a permission she lacks", manager, "", `assign($T, 'user:bob', 'accountant')`, "billing:read"},
		{"the same for herself", manager, "", `assign($T, 'user:ana', 'accountant')`, "billing:read"},
		{"the same for everybody", manager, "", `assign($T, 'authenticated', 'accountant')`, "billing:read"},
		{"the same from tomorrow", manager, "", `assign($T, 'user:bob', 'accountant', starts_at => $LATER)`, "billing:read"},
		{"a wildcard of which she holds only today's permissions", `assign($T, 'user:ana', 'lister')`, "", `assign($T, 'user:bob', 'operator')`, "miner:*"},
		{"a higher level", manager, "", `assign($T, 'user:bob', 'senior')`, "level 90"},
		{"a role that overrides", manager, "", `assign($T, 'user:bob', 'guardian')`, "by a role that overrides"},
		{"a role that overrides, by one who holds it", manager + `assign($T, 'user:ana', 'guardian')`, "", `assign($T, 'user:bob', 'guardian')`, ""},
		{"the role that completes a with", manager, "", `assign($T, 'user:bob', 'auditor')`, "billing:read"},
		{"the role that has a with", manager, "", `assign($T, 'user:bob', 'clerk')`, "billing:read"},
		{"a condition that means other rows for another", `assign($T, 'user:ana', 'doorman'); assign($T, 'user:ana', 'keeper')`, "", `assign($T, 'user:bob', 'keeper')`, "miner:update"},
		{"a condition on what she holds outright", manager, "", `assign($T, 'user:bob', 'keeper')`, ""},
		{"above where she is narrowed", narrowedManager, "", `assign($T, 'user:bob', 'viewer', 'region:n')`, "miner:read"},
		{"beside where she is narrowed", narrowedManager, "", `assign($T, 'user:bob', 'viewer', 'site:2')`, ""},
		{"above a row where she is narrowed", manager + `assign($T, 'user:ana', 'lockdown', 'miner:1', true)`, "", `assign($T, 'user:bob', 'viewer')`, "miner:read"},
		{"above where everybody is narrowed", manager + `assign($T, 'authenticated', 'lockdown', 'site:1', true)`, "", `assign($T, 'anyone', 'viewer')`, "miner:read"},
		{"above where she will be narrowed", manager + `assign($T, 'user:ana', 'lockdown', 'site:1', starts_at => $SOON)`, "", `assign($T, 'user:bob', 'viewer')`, "miner:read"},
		{"a site manager at her site", siteManager, "", `assign($T, 'user:bob', 'operator', 'site:1'); revoke($T, 'user:bob', 'operator', 'site:1')`, ""},
		{"a site manager for a viewer of the tenant", siteManager + `assign($T, 'user:bob', 'viewer')`, "", `assign($T, 'user:bob', 'operator', 'site:1'); revoke($T, 'user:bob', 'operator', 'site:1')`, ""},
		{"a site manager at another site", siteManager, "", `assign($T, 'user:bob', 'viewer', 'site:2')`, "needs authz:assign"},
		{"a site manager at the root", siteManager, "", `assign($T, 'user:bob', 'viewer')`, "needs authz:assign"},
		{"on the platform, as a tenant's owner", coOwner, "", `assign(NULL, 'user:bob', 'viewer')`, "needs authz:assign"},
	})
}

func TestNobodyOutlastsTheirOwnAccess(t *testing.T) {
	try(t, []attempt{
		{"a passing manager invites a viewer for good", passingManager, "", `assign($T, 'user:bob', 'viewer')`, ""},
		{"she extends her own role", passingManager, "", `assign($T, 'user:ana', 'manager')`, tooLong},
		{"she gives it to everybody", passingManager, "", `assign($T, 'authenticated', 'viewer')`, tooLong},
		{"she joins a lasting group", passingManager, "", `assign($T, 'group:g', 'viewer'); add_member($T, 'user:ana', 'group:g')`, tooLong},
		{"she fills a lasting role", passingManager + `create_role($T, 'r', '{}'); assign($T, 'user:ana', 'r')`, "", `update_role($T, 'r', '{miner:read}')`, tooLong},
		{"she appoints one who could hand it back", passingManager, "", `assign($T, 'user:bob', 'manager')`, tooLong},
		{"she appoints one for a shorter time", passingManager, "", `assign($T, 'user:bob', 'manager', expires_at => now() + interval '1 minute')`, ""},
		{"she keeps the secret of another's key", passingManager, "", `create_credential($T, 'service:scheduler', 'k', '{"permissions": ["miner:read"]}')`, tooLong},
		{"she issues a key that ends in time", passingManager, "", `create_credential($T, 'service:scheduler', 'k', '{"permissions": ["miner:read"]}', now() + interval '1 minute')`, ""},
		{"she lifts her lockdown with a passing role", manager + `assign($T, 'user:ana', 'lockdown', 'site:1'); assign($T, 'user:ana', 'manager', 'site:1', false, expires_at => $SOON)`, "",
			`revoke($T, 'user:ana', 'lockdown', 'site:1')`, tooLong},
		{"she starts her next role early", manager + `assign($T, 'user:ana', 'accountant', starts_at => $LATER)`, "", `assign($T, 'user:ana', 'accountant')`, "billing:read"},
		{"she revives an expired role", manager + `assign($T, 'user:ana', 'accountant', expires_at => $PAST)`, "", `assign($T, 'user:ana', 'accountant')`, "billing:read"},
	})
}

func TestEndingANarrowingIsGuardedAsAGrant(t *testing.T) {
	const lockedBob = richBob + `assign($T, 'user:bob', 'lockdown', 'site:1');`
	const lockedGroup = richBob + bobInGroup + `assign($T, 'group:g', 'lockdown', 'site:1');`
	const hiddenFromBob = `assign($T, 'user:bob', 'lockdown', 'site:1');` + manager + `assign($T, 'user:ana', 'manager', 'site:1');`
	try(t, []attempt{
		{"her own", narrowedManager, "", `revoke($T, 'user:ana', 'doorman', 'site:1')`, "miner:*"},
		{"revoking", manager + lockedBob, "", `revoke($T, 'user:bob', 'lockdown', 'site:1')`, "billing:read"},
		{"shortening", manager + lockedBob, "", `assign($T, 'user:bob', 'lockdown', 'site:1', expires_at => $SOON)`, "billing:read"},
		{"postponing", manager + lockedBob, "", `assign($T, 'user:bob', 'lockdown', 'site:1', starts_at => $SOON)`, "billing:read"},
		{"assigning again without narrows", manager + lockedBob, "", `assign($T, 'user:bob', 'lockdown', 'site:1', false)`, "billing:read"},
		{"swapping it for one that ends", manager + lockedBob, "", `assign($T, 'user:bob', 'viewer', 'site:1', expires_at => $SOON); revoke($T, 'user:bob', 'lockdown', 'site:1')`, "billing:read"},
		{"swapping it for one as lasting", manager + lockedBob, "", `assign($T, 'user:bob', 'viewer', 'site:1'); revoke($T, 'user:bob', 'lockdown', 'site:1')`, ""},
		{"revoking both in turn", manager + lockedBob + `assign($T, 'user:bob', 'viewer', 'site:1')`, "", `revoke($T, 'user:bob', 'viewer', 'site:1'); revoke($T, 'user:bob', 'lockdown', 'site:1')`, "billing:read"},
		{"beneath another narrowing", manager + lockedBob + `assign($T, 'user:bob', 'viewer', 'region:n', true)`, "", `revoke($T, 'user:bob', 'lockdown', 'site:1')`, ""},
		{"when she holds what comes back", manager + `assign($T, 'user:bob', 'operator'); assign($T, 'user:bob', 'lockdown', 'site:1')`, "", `revoke($T, 'user:bob', 'lockdown', 'site:1')`, ""},
		{"a group's", manager + lockedGroup, "", `revoke($T, 'group:g', 'lockdown', 'site:1')`, "billing:read"},
		{"everybody's", siteManager + richBob + `assign($T, 'authenticated', 'lockdown', 'site:1', true)`, "", `revoke($T, 'authenticated', 'lockdown', 'site:1')`, "billing:read"},
		{"leaving the group", manager + lockedGroup, "", `remove_member($T, 'user:bob', 'group:g')`, "billing:read"},
		{"leaving a group that narrows twice", manager + lockedGroup + `assign($T, 'group:g', 'viewer', 'site:1')`, "", `remove_member($T, 'user:bob', 'group:g')`, "billing:read"},
		{"unnesting the group", manager + richBob + bobInGroup + `add_member($T, 'group:g', 'group:h'); assign($T, 'group:h', 'lockdown', 'site:1')`, "", `remove_member($T, 'group:g', 'group:h')`, "billing:read"},
		{"removing the group", manager + lockedGroup, "", `remove_principal($T, 'group:g')`, "billing:read"},
		{"deleting the scope", manager + richBob + `assign($T, 'user:bob', 'lockdown', 'site:3'); assign($T, 'user:bob', 'viewer', 'site:3')`, "", `delete_scope($T, 'site:3')`, "billing:read"},
		{"disabling, which uncovers what anyone holds", hiddenFromBob + `assign($T, 'anyone', 'accountant')`, "", `disable_principal($T, 'user:bob')`, "billing:read"},
		{"removing, which uncovers what all hold", hiddenFromBob + `assign($T, 'authenticated', 'accountant')`, "", `remove_principal($T, 'user:bob')`, "billing:read"},
		{"disabling, whatever others hold", hiddenFromBob + `assign($T, 'anyone', 'viewer'); assign($T, 'user:cy', 'accountant')`, "", `disable_principal($T, 'user:bob')`, ""},
	})
}

func TestNobodyTakesFromOneWhoHoldsMore(t *testing.T) {
	const richViewer = manager + richBob + `assign($T, 'user:bob', 'viewer');`
	const richMember = manager + richBob + bobInGroup
	try(t, []attempt{
		{"revoking a peer", manager + `assign($T, 'user:bob', 'manager')`, "", `revoke($T, 'user:bob', 'manager')`, ""},
		{"resigning", manager, "", `revoke($T, 'user:ana', 'manager')`, ""},
		{"disabling, enabling and removing a viewer", manager + `assign($T, 'user:bob', 'viewer')`, "", `disable_principal($T, 'user:bob'); enable_principal($T, 'user:bob'); remove_principal($T, 'user:bob')`, ""},
		{"revoking", richViewer, "", `revoke($T, 'user:bob', 'viewer')`, holdsMore},
		{"shortening", richViewer, "", `assign($T, 'user:bob', 'viewer', expires_at => $SOON)`, holdsMore},
		{"narrowing", richViewer, "", `assign($T, 'user:bob', 'viewer', 'site:1')`, holdsMore},
		{"adding without narrowing", richViewer, "", `assign($T, 'user:bob', 'operator', 'site:1', false)`, ""},
		{"prolonging a passing lockdown", richViewer + `assign($T, 'user:bob', 'lockdown', 'site:1', expires_at => $SOON)`, "", `assign($T, 'user:bob', 'lockdown', 'site:1')`, holdsMore},
		{"disabling", richViewer, "", `disable_principal($T, 'user:bob')`, holdsMore},
		{"removing", richViewer, "", `remove_principal($T, 'user:bob')`, holdsMore},
		{"one who is disabled", richViewer + `disable_principal($T, 'user:bob')`, "", `remove_principal($T, 'user:bob')`, holdsMore},
		{"enabling is conferring", richViewer + `disable_principal($T, 'user:bob')`, "", `enable_principal($T, 'user:bob')`, "billing:read"},
		{"one of a higher level", manager + `assign($T, 'user:bob', 'senior')`, "", `disable_principal($T, 'user:bob')`, holdsMore},
		{"one who overrides", manager + `assign($T, 'user:bob', 'guardian')`, "", `disable_principal($T, 'user:bob')`, holdsMore},
		{"one who holds more at a single row", manager + `assign($T, 'user:bob', 'accountant', 'miner:2')`, "", `disable_principal($T, 'user:bob')`, holdsMore},
		{"one who will hold more", manager + `assign($T, 'user:bob', 'accountant', starts_at => $LATER)`, "", `disable_principal($T, 'user:bob')`, holdsMore},
		{"the owner", manager, "", `revoke($T, 'user:olga', 'owner')`, holdsMore},
		{"narrowing their group", richMember, "", `assign($T, 'group:g', 'lockdown', 'site:1')`, holdsMore},
		{"narrowing everybody", manager, "", `assign($T, 'authenticated', 'lockdown', 'site:1', true)`, holdsMore},
		{"putting them in a narrowed group", manager + richBob + `assign($T, 'group:g', 'lockdown', 'site:1')`, "", bobInGroup, holdsMore},
		{"taking them out of a group", richMember + `assign($T, 'group:g', 'viewer')`, "", `remove_member($T, 'user:bob', 'group:g')`, holdsMore},
		{"revoking from their group", richMember + `assign($T, 'group:g', 'viewer'); add_member($T, 'user:abe', 'group:g')`, "", `revoke($T, 'group:g', 'viewer')`, holdsMore},
		{"revoking the half of a with from their group", manager + bobInGroup + `assign($T, 'group:g', 'auditor'); assign($T, 'user:bob', 'clerk')`, "", `revoke($T, 'group:g', 'auditor')`, holdsMore},
		{"removing their group", richMember + `assign($T, 'group:g', 'viewer')`, "", `remove_principal($T, 'group:g')`, holdsMore},
		{"emptying their group's role", richMember + `create_role($T, 'r', '{miner:read}'); assign($T, 'group:g', 'r')`, "", `update_role($T, 'r', '{}')`, holdsMore},
		{"revoking from a group what the owner in it holds anyway", manager + `add_member($T, 'user:olga', 'group:g'); assign($T, 'group:g', 'viewer')`, "", `revoke($T, 'group:g', 'viewer')`, ""},
		{"revoking from everybody what the owner holds anyway", manager + `assign($T, 'authenticated', 'viewer')`, "", `revoke($T, 'authenticated', 'viewer')`, ""},
	})
}

func TestRolesAndGroupsConferOnlyWhatTheActorHolds(t *testing.T) {
	const role = `create_role($T, 'r', '{site:read}');`
	try(t, []attempt{
		{"a role of what she holds", manager, "", `create_role($T, 'r', '{miner:*}'); assign($T, 'user:bob', 'r'); update_role($T, 'r', '{site:read}')`, ""},
		{"a role of what she lacks", manager, "", `create_role($T, 'r', '{billing:read}')`, "billing:read"},
		{"a role with a wildcard that she lacks", manager, "", `create_role($T, 'r', '{site:*}')`, "site:*"},
		{"enlarging her own role", manager + role + `assign($T, 'user:ana', 'r')`, "", `update_role($T, 'r', '{billing:read}')`, "billing:read"},
		{"enlarging a role that is held where she is narrowed", narrowedManager + role + `assign($T, 'user:bob', 'r', 'site:1')`, "", `update_role($T, 'r', '{site:read,miner:read}')`, "miner:read"},
		{"enlarging a role that is held elsewhere", narrowedManager + role + `assign($T, 'user:bob', 'r', 'site:2')`, "", `update_role($T, 'r', '{site:read,miner:read}')`, ""},
		{"shrinking the role of one who holds more", manager + richBob + role + `assign($T, 'user:bob', 'r')`, "", `update_role($T, 'r', '{}')`, holdsMore},
		{"assigning another's larger role", manager + `create_role($T, 'r', '{billing:read}')`, "", `assign($T, 'user:bob', 'r')`, "billing:read"},
		{"a member of a group that holds less", manager + `assign($T, 'group:g', 'operator')`, "", bobInGroup + `remove_member($T, 'user:bob', 'group:g')`, ""},
		{"joining a group that holds more", manager + `assign($T, 'group:g', 'accountant', 'site:3')`, "", `add_member($T, 'user:ana', 'group:g')`, "billing:read"},
		{"a member of a group within such a group", manager + `assign($T, 'group:h', 'accountant'); add_member($T, 'group:g', 'group:h')`, "", bobInGroup, "billing:read"},
		{"a group into such a group", manager + `assign($T, 'group:h', 'accountant', starts_at => $LATER)`, "", `add_member($T, 'group:g', 'group:h')`, "billing:read"},
	})
}

func TestACredentialBoundsWhatItsBearerAdministers(t *testing.T) {
	const (
		reader   = `{"permissions": ["authz:*", "site:read", "miner:read"]}`
		oneSite  = `{"permissions": ["authz:*", "site:read", "miner:*"], "limits": [{"permissions": ["miner:*"], "within": ["site:1"]}]}`
		someRows = `{"permissions": ["authz:*", "site:read", "miner:read"], "limits": [{"permissions": ["miner:read"], "match": {"tag": ["rack"]}}]}`
		either   = `{"permissions": ["authz:*", "site:read", "miner:read"], "limits": [{"permissions": ["miner:read"], "any": [{"within": ["site:1"]}, {"match": {"tag": ["lab"]}}]}]}`
		ranked   = `{"permissions": ["authz:*"], "level": 50}`
	)
	try(t, []attempt{
		{"what the key allows", manager, reader, `assign($T, 'user:bob', 'viewer'); revoke($T, 'user:bob', 'viewer')`, ""},
		{"a key that does not administer", manager, `{"permissions": ["miner:*"]}`, `assign($T, 'user:bob', 'lockdown')`, "needs authz:assign"},
		{"what only its principal holds", manager, reader, `assign($T, 'user:bob', 'operator')`, "miner:*"},
		{"a wildcard within the key's subtree", manager, oneSite, `assign($T, 'user:bob', 'operator', 'site:1')`, ""},
		{"outside the key's subtree", manager, oneSite, `assign($T, 'user:bob', 'viewer', 'site:2')`, "miner:read"},
		{"what the key allows on some rows", manager, someRows, `assign($T, 'user:bob', 'viewer')`, "miner:read"},
		{"a role beyond the key", manager, reader, `create_role($T, 'r', '{miner:reboot}')`, "miner:reboot"},
		{"revoking one who holds more than the key", manager + `assign($T, 'user:bob', 'operator')`, reader, `revoke($T, 'user:bob', 'operator')`, holdsMore},
		{"revoking its own principal", manager, reader, `revoke($T, 'user:ana', 'manager')`, holdsMore},
		{"issuing a smaller key", manager, reader, `create_credential($T, 'user:ana', 'k', '{"permissions": ["miner:read"]}')`, ""},
		{"issuing its like", manager, oneSite, `create_credential($T, 'user:ana', 'k', '` + oneSite + `')`, ""},
		{"issuing a larger key", manager, reader, `create_credential($T, 'user:ana', 'k', '{"permissions": ["miner:reboot"]}')`, "miner:reboot"},
		{"issuing a key without the limit", manager, someRows, `create_credential($T, 'user:ana', 'k', '{"permissions": ["miner:read"]}')`, "miner:read"},
		{"a key for a service", manager, "", `create_credential($T, 'service:scheduler', 'k', '{"permissions": ["miner:*"]}')`, ""},
		{"a key to what the owner holds", manager, "", `create_credential($T, 'user:olga', 'k', '{"permissions": ["billing:read"]}')`, "billing:read"},
		{"a key that administers at the owner's level", manager, "", `create_credential($T, 'user:olga', 'k', '{"permissions": ["authz:assign"]}')`, holdsMore},
		{"a key that reaches where she is narrowed", narrowedManager, "", `create_credential($T, 'user:bob', 'k', '{"permissions": ["miner:read"]}')`, "miner:read"},
		{"a key that stays beside it", narrowedManager, "", `create_credential($T, 'user:bob', 'k', '{"permissions": ["miner:read"], "limits": [{"within": ["site:2"]}]}')`, ""},
		{"within one alternative", manager, either, `assign($T, 'user:bob', 'viewer', 'site:1')`, ""},
		{"where only the other alternative may hold", manager, either, `assign($T, 'user:bob', 'viewer', 'site:2')`, "miner:read"},
		{"a key with an alternative that reaches where she is narrowed", narrowedManager, "",
			`create_credential($T, 'user:bob', 'k', '{"permissions": ["miner:read"], "limits": [{"any": [{"within": ["site:2"]}, {"match": {"tag": ["lab"]}}]}]}')`, "miner:read"},
		{"a key whose alternatives stay beside it", narrowedManager, "",
			`create_credential($T, 'user:bob', 'k', '{"permissions": ["miner:read"], "limits": [{"any": [{"within": ["site:2"]}, {"within": ["site:3"]}]}]}')`, ""},
		{"a key of her level", manager, "", `create_credential($T, 'user:olga', 'k', '{"permissions": [], "level": 60}')`, ""},
		{"a key above her level", manager, "", `create_credential($T, 'user:olga', 'k', '{"permissions": [], "level": 61}')`, "level"},
		{"issuing a key of its level", manager, ranked, `create_credential($T, 'user:ana', 'k', '` + ranked + `')`, ""},
		{"issuing a key above its level", manager, ranked, `create_credential($T, 'user:ana', 'k', '{"permissions": [], "level": 51}')`, "higher level"},
		{"a key whose wildcard escapes its limit", `assign($T, 'user:ana', 'doorman');` + siteManager, "",
			`create_credential($T, 'user:bob', 'k', '{"permissions": ["miner:*"], "limits": [{"permissions": ["miner:read", "miner:update", "miner:reboot"], "within": ["site:1"]}]}')`, "miner:*"},
	})
}

func TestACredentialEndsOnlyKeysThatAllowNoMore(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	const spec = `{"permissions": ["authz:manage_credentials", "miner:read"]}`
	key := n.issue("user:ana", spec)
	bearer := n.with("user:ana", key)

	is(t, n.app.RevokeCredential(n.as("user:ana"), n.key, n.issue("user:olga", spec)), authz.ErrDenied)
	is(t, n.app.RevokeCredential(bearer, n.key, n.issue("user:ana", `{"permissions": ["miner:*"]}`)), authz.ErrDenied)
	ok(t, n.app.RevokeCredential(bearer, n.key, n.issue("user:ana", spec)))

	n.arrange(`expire_credential($T, '` + key + `', $SOON)`)
	is(t, n.call(bearer, `create_credential($T, 'user:ana', 'k', '`+spec+`', $LATER)`), authz.ErrDenied)
	ok(t, n.app.RevokeCredential(bearer, n.key, key))
	is(t, n.call(bearer, `create_credential($T, 'user:ana', 'k', '{"permissions": []}', now())`), authz.ErrDenied)
}

func TestATenantKeepsAnOwner(t *testing.T) {
	const resign = `revoke($T, 'user:ana', 'owner')`
	const throughGroup = `revoke($T, 'user:olga', 'owner'); assign($T, 'group:g', 'owner'); add_member($T, 'user:ana', 'group:g');`
	try(t, []attempt{
		{"handing over", soleOwner, "", `assign($T, 'user:bob', 'owner');` + resign, ""},
		{"handing over to a group", soleOwner + bobInGroup, "", `assign($T, 'group:g', 'owner');` + resign, ""},
		{"removing a fellow owner", coOwner, "", `remove_principal($T, 'user:olga')`, ""},
		{"resigning", soleOwner, "", resign, keepOne},
		{"setting an end", soleOwner, "", `assign($T, 'user:ana', 'owner', expires_at => $LATER)`, keepOne},
		{"setting a later start", soleOwner, "", `assign($T, 'user:ana', 'owner', starts_at => $LATER)`, keepOne},
		{"disabling herself", soleOwner, "", `disable_principal($T, 'user:ana')`, keepOne},
		{"removing herself", soleOwner, "", `remove_principal($T, 'user:ana')`, keepOne},
		{"an heir who expires", soleOwner + `assign($T, 'user:bob', 'owner', expires_at => $LATER)`, "", resign, keepOne},
		{"an heir yet to start", soleOwner + `assign($T, 'user:bob', 'owner', starts_at => $LATER)`, "", resign, keepOne},
		{"an heir who is disabled", coOwner + `disable_principal($T, 'user:olga')`, "", resign, keepOne},
		{"an heir of one site", soleOwner + `assign($T, 'user:bob', 'owner', 'site:1')`, "", resign, keepOne},
		{"an empty group as heir", soleOwner + `assign($T, 'group:g', 'owner')`, "", resign, keepOne},
		{"leaving the owners' group", throughGroup, "", `remove_member($T, 'user:ana', 'group:g')`, keepOne},
		{"removing the owners' group", throughGroup, "", `remove_principal($T, 'group:g')`, keepOne},
	})
}

func TestPlatformPrincipalsAreGuardedLikeAnyOther(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	n, other := f.tenant(t, `assign(NULL, 'user:sam', 'manager'); assign(NULL, 'user:root', 'owner')`), f.tenant(t, "")
	sam := n.as("user:sam")
	viewer := authz.Assignment{Tenant: authz.Platform, Principal: "user:bob", Role: "viewer"}

	ok(t, f.app.Assign(sam, viewer))
	equal(t, other.holds("user:bob", "miner:read", "miner:1"), true)
	equal(t, len(must(f.app.ListAssignmentsAt(sam, authz.Platform, "", authz.Page{}))(t).Items), 3)
	ok(t, f.app.Assign(sam, authz.Assignment{Tenant: other.key, Principal: "user:cy", Role: "viewer"}))

	is(t, n.call(sam, `assign(NULL, 'user:bob', 'accountant')`), authz.ErrDenied)
	is(t, n.call(sam, `revoke(NULL, 'user:root', 'owner')`), authz.ErrDenied)
	is(t, n.call(sam, `assign(NULL, 'group:g', 'viewer')`), authz.ErrInvalid)
	is(t, f.app.Assign(n.with("user:sam", n.issue("user:sam", `{"permissions": ["authz:*", "site:*", "miner:*"]}`)), viewer), authz.ErrDenied)
	is(t, f.app.Revoke(n.as("user:olga"), viewer), authz.ErrDenied)
	is(t, f.app.Assign(sam, authz.Assignment{Principal: "user:cy", Role: "viewer"}), authz.ErrNotFound)

	is(t, f.app.DisablePrincipal(n.as("user:root"), authz.Platform, "user:bob"), authz.ErrDenied)
	ok(t, f.owner.DisablePrincipal(t.Context(), authz.Platform, "user:bob"))
	ok(t, f.app.EnablePrincipal(n.as("user:root"), n.key, "user:bob"))
	equal(t, n.holds("user:bob", "miner:read", ""), false)
	ok(t, f.owner.EnablePrincipal(t.Context(), authz.Platform, "user:bob"))
	equal(t, n.holds("user:bob", "miner:read", ""), true)

	ok(t, f.app.Revoke(sam, viewer))
	equal(t, other.holds("user:bob", "miner:read", "miner:1"), false)
}
