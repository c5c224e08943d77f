package administration

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz"
)

// audit returns all of the tenant's entries that pass a filter, oldest first.
func (n *tenant) audit(filter authz.AuditFilter) []authz.AuditEntry {
	n.t.Helper()
	entries := allPages(n.t, 1000, func(page authz.Page) (authz.List[authz.AuditEntry], error) {
		return n.owner.ListAudit(n.t.Context(), n.key, filter, page)
	})
	slices.Reverse(entries)
	return entries
}

func action(entry authz.AuditEntry) string { return entry.Action }

func TestEachChangeIsLoggedWithWhoWhatBeforeAndAfter(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	key := n.issue("user:ana", `{"permissions": ["authz:*", "site:*", "miner:*"]}`)
	for _, change := range []struct{ call, action, before, after string }{
		{`create_role($T, 'r', '{site:read}')`, "role.created", ``, `{"role": "r", "permissions": ["site:read"]}`},
		{`update_role($T, 'r', '{miner:*}')`, "role.updated", `{"role": "r", "permissions": ["site:read"]}`, `{"role": "r", "permissions": ["miner:*"]}`},
		{`assign($T, 'user:bob', 'r', 'site:1')`, "assignment.created", ``, `{"role": "r", "scope": "site:1", "narrows": true, "principal": "user:bob"}`},
		{
			`assign($T, 'user:bob', 'r', 'site:1', false)`, "assignment.updated",
			`{"role": "r", "scope": "site:1", "narrows": true, "principal": "user:bob"}`, `{"role": "r", "scope": "site:1", "narrows": false, "principal": "user:bob"}`,
		},
		{`revoke($T, 'user:bob', 'r', 'site:1')`, "assignment.deleted", `{"role": "r", "scope": "site:1", "narrows": false, "principal": "user:bob"}`, ``},
		{bobInGroup, "membership.created", ``, `{"group": "group:g", "principal": "user:bob"}`},
		{`remove_member($T, 'user:bob', 'group:g')`, "membership.deleted", `{"group": "group:g", "principal": "user:bob"}`, ``},
		{`disable_principal($T, 'user:bob')`, "principal.updated", `{"disabled": false, "principal": "user:bob"}`, `{"disabled": true, "principal": "user:bob"}`},
		{`enable_principal($T, 'user:bob')`, "principal.updated", `{"disabled": true, "principal": "user:bob"}`, `{"disabled": false, "principal": "user:bob"}`},
		{`delete_role($T, 'r')`, "role.deleted", `{"role": "r", "permissions": ["miner:*"]}`, ``},
	} {
		known := len(n.audit(authz.AuditFilter{}))
		ok(t, n.call(n.with("user:ana", key), change.call))
		if change.action != "role.created" && change.action != "role.deleted" {
			// A repeat changes nothing, and so logs nothing.
			ok(t, n.call(n.with("user:ana", key), change.call))
		}
		equal(t, each(n.audit(authz.AuditFilter{})[known:], func(e authz.AuditEntry) []string {
			return []string{e.Action, e.Actor, e.Credential, e.DatabaseRole, string(e.OldValue), string(e.NewValue)}
		}), [][]string{{change.action, "user:ana", key, n.AppRole, change.before, change.after}})
	}
}

func TestAnEntryCommitsAndRollsBackWithItsChange(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	ana, aboutBob, undo := n.as("user:ana"), authz.AuditFilter{About: "user:bob"}, errors.New("undo")
	is(t, n.client.Tx(ana, func(tx pgx.Tx) error {
		admin := authz.NewAdmin(tx)
		ok(t, admin.Assign(ana, authz.Assignment{Tenant: n.key, Principal: "user:bob", Role: "viewer"}))
		equal(t, each(must(admin.ListAudit(ana, n.key, aboutBob, authz.Page{}))(t).Items, action), []string{"assignment.created"})
		equal(t, len(n.audit(aboutBob)), 0)
		return undo
	}), undo)
	equal(t, len(n.audit(aboutBob)), 0)
	equal(t, n.holds("user:bob", "site:read", ""), false)
}

func TestTheLogIsAppendOnlyUntilTheOwnerPrunesIt(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	for _, sql := range []string{`UPDATE authz.audit_log SET actor = 'x'`, `DELETE FROM authz.audit_log`, `TRUNCATE authz.audit_log`} {
		equal(t, sqlState(errorOf(n.Owner.Exec(t.Context(), sql))), "42501")
		is(t, errorOf(n.client.DB().Exec(n.as("user:olga"), sql)), authz.ErrDenied)
	}
	is(t, errorOf(n.client.DB().Exec(n.as("user:olga"), `SELECT FROM authz.audit_log`)), authz.ErrDenied)
	is(t, errorOf(n.app.PruneAudit(n.as("user:olga"), time.Now())), authz.ErrDenied)
	is(t, errorOf(n.owner.PruneAudit(t.Context(), time.Time{})), authz.ErrInvalid)

	old := len(n.audit(authz.AuditFilter{})) + len(must(n.owner.ListAudit(t.Context(), authz.Platform, authz.AuditFilter{}, authz.Page{}))(t).Items)
	n.arrange(bobInGroup)
	equal(t, must(n.owner.PruneAudit(t.Context(), n.audit(authz.AuditFilter{Action: "membership"})[0].At))(t), int64(old))
	equal(t, each(n.audit(authz.AuditFilter{}), action), []string{"membership.created"})
	equal(t, each(must(n.owner.ListAudit(t.Context(), authz.Platform, authz.AuditFilter{}, authz.Page{}))(t).Items, action), []string{"audit.pruned"})
}

func TestEntriesAreFoundByPrincipalActionAndTime(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	ok(t, n.call(n.as("user:ana"), bobInGroup+`assign($T, 'user:cy', 'viewer'); revoke($T, 'user:cy', 'viewer')`))
	equal(t, each(n.audit(authz.AuditFilter{About: "user:bob"}), action), []string{"membership.created"})
	equal(t, len(n.audit(authz.AuditFilter{About: "user:ana"})), 4)
	equal(t, len(n.audit(authz.AuditFilter{Action: "assignment"})), 4)
	last := n.audit(authz.AuditFilter{Action: "assignment.deleted"})
	equal(t, len(last), 1)
	equal(t, n.audit(authz.AuditFilter{Since: last[0].At}), last)
}

func TestATenantDoesNotSeeTheHistoryOfAnEarlierOneWithItsKey(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, richBob)
	must(n.Owner.Exec(t.Context(), `DELETE FROM miners`))(t)
	ok(t, n.owner.DeleteTenant(t.Context(), n.key))
	cy := n.as("user:cy")
	ok(t, n.app.CreateTenant(cy, n.key, "user:cy"))
	equal(t, each(must(n.app.ListAudit(cy, n.key, authz.AuditFilter{}, authz.Page{}))(t).Items, action), []string{"assignment.created", "tenant.created"})
	equal(t, len(must(n.app.ListAssignmentHistory(cy, n.key, "user:bob", authz.Page{}))(t).Items), 0)
	equal(t, each(n.audit(authz.AuditFilter{About: "user:bob"}), action), []string{"assignment.created", "assignment.deleted"})
}

func TestNoSecretReachesTheLog(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	id, secret, err := n.app.CreateCredential(n.as("user:ana"), authz.Credential{Tenant: n.key, Principal: "user:ana", Name: "ci"})
	ok(t, err)
	ok(t, n.app.RevokeCredential(n.as("user:ana"), n.key, id))
	is(t, n.client.Require(n.with("user:ana", secret), "site:read", ""), authz.ErrDenied)
	n.client.Close()

	entries := n.audit(authz.AuditFilter{About: "user:ana"})
	equal(t, each(entries, action), []string{"assignment.created", "credential.created", "credential.updated", "denied"})
	log := string(must(json.Marshal(entries))(t))
	for _, leak := range []string{secret[4:24], fmt.Sprintf("%x", sha256.Sum256([]byte(secret)))} {
		if strings.Contains(log, leak) {
			t.Errorf("the log holds %s: %s", leak, log)
		}
	}
}

func TestADenialIsRecordedThoughItsTransactionRollsBack(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, manager)
	key := n.issue("user:ana", `{"permissions": ["miner:read"], "limits": [{"match": {"tag": ["rack"]}}]}`)
	ctx := n.with("user:ana", key)
	is(t, n.client.Tx(ctx, func(tx pgx.Tx) error {
		ok(t, n.client.WithTx(tx).Require(ctx, "miner:read", "miner:1"))
		return n.client.WithTx(tx).Require(ctx, "miner:read", "miner:2")
	}), authz.ErrDenied)
	n.client.Close()

	equal(t, each(n.audit(authz.AuditFilter{Action: "denied"}), func(e authz.AuditEntry) []string { return []string{e.Actor, e.Credential, string(e.NewValue)} }),
		[][]string{{"user:ana", key, `{"limit": "limits[0].match.tag", "scope": "miner:2", "permission": "miner:read"}`}})
	equal(t, n.client.DroppedDenials(), 0)
}

func TestOddDenialsDoNotCostOthersTheirEntries(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, "")
	for _, scope := range []string{"site:\x00", "site:\xff", "site:x" + strings.Repeat("é", 5000), "site:1"} {
		is(t, n.client.Require(n.as("user:bob"), "site:read", scope), authz.ErrDenied)
	}
	is(t, n.client.Require(authz.WithIdentity(t.Context(), authz.Identity{Tenant: "gone", Principal: "user:bob"}), "site:read", ""), authz.ErrDenied)
	n.client.Close()

	denied := authz.AuditFilter{Action: "denied"}
	equal(t, len(n.audit(denied)), 4)
	equal(t, each(must(n.owner.ListAudit(t.Context(), authz.Platform, denied, authz.Page{}))(t).Items, func(e authz.AuditEntry) string { return string(e.NewValue) }),
		[]string{`{"tenant": "gone", "permission": "site:read"}`})
}

func TestAStalledLogBlocksNoRequestAndCountsWhatItDrops(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, "")
	client := must(authz.New(t.Context(), n.App, authz.WithLogger(slog.New(slog.DiscardHandler))))(t)
	stall := must(n.Owner.Begin(t.Context()))(t)
	defer stall.Rollback(t.Context())
	must(stall.Exec(t.Context(), `LOCK authz.audit_log`))(t)

	asked := 0
	for ; client.DroppedDenials() == 0; asked++ {
		if asked > 2001 {
			t.Fatal("more than a batch and a full queue are waiting, and nothing was dropped")
		}
		is(t, client.Require(n.as("user:bob"), "site:read", ""), authz.ErrDenied)
	}
	ok(t, stall.Rollback(t.Context()))
	client.Close()
	recorded := len(n.audit(authz.AuditFilter{Action: "denied"}))
	equal(t, recorded+int(client.DroppedDenials()), asked)

	is(t, client.Require(n.as("user:bob"), "site:read", ""), authz.ErrDenied)
	equal(t, recorded+int(client.DroppedDenials()), asked+1)
}

func TestTheDenialLogCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	n := newFleet(t).tenant(t, "")
	client := must(authz.New(t.Context(), n.App, authz.WithoutDenialLog()))(t)
	is(t, client.Require(n.as("user:bob"), "site:read", ""), authz.ErrDenied)
	client.Close()
	equal(t, len(n.audit(authz.AuditFilter{Action: "denied"})), 0)
}
