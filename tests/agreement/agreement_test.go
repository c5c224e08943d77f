// Package agreement holds Postern to its promise: one rule, one answer. It builds
// random worlds, and compares every way of asking with a naive reference.
//
//	go test ./tests/agreement -seed 100 -rounds 50 -tables 10
package agreement

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/internal/rig/pgtest"
)

// fullRounds worlds give each table each kind of key, and must meet every rule.
const fullRounds = 3

var (
	seed    = flag.Uint64("seed", 1, "the first round's seed; each round takes the next")
	rounds  = flag.Uint64("rounds", 1, "how many worlds to build")
	breadth = flag.Int("tables", 2, "how many tables each caller reads")
)

func TestEveryWayOfAskingAgreesWithTheReference(t *testing.T) {
	saw := tally{}
	for round := range *rounds {
		t.Run(fmt.Sprint("seed=", *seed+round), func(t *testing.T) {
			w := newWorld(t, *seed+round, saw)
			w.compare()
			for i := range 60 {
				if w.change(); i == 30 {
					w.rekeyTenant(pick(w, w.tenants))
				}
				w.queueStandingsCheck()
			}
			w.flush()
			w.compareLevels()
			w.compare()
			w.intrude()
		})
	}
	t.Log(saw)
	// A shorter run cannot be expected to meet everything.
	if *rounds >= fullRounds && !t.Failed() {
		for _, name := range expectedEvents() {
			if saw[name] == 0 {
				t.Errorf("the run never met %q; give it more rounds", name)
			}
		}
	}
}

func expectedEvents() []string {
	names := []string{
		"all", "except", "wildcard", "implied", "included", "lockdown", "narrowed", "overrides outlasts narrowing",
		"platform assignment outlasts narrowing", "expired assignment", "pending assignment", "disabled principal", "disabled owner",
		"undeclared service", "unusable credential", "dangling parent", "revoked", "reused key", "opened", "closed",
		"spared", "forbidden by suspended", "forbidden by step_up", "forbidden by archived", "forbidden by mixed",
		"rekeyed an assigned row",
		"moved folder", "moved site", "moved device", "moved doc", "deleted folder", "deleted site", "deleted device", "deleted doc",
		"granted to user", "granted to service", "granted to group", "granted to nested group", "granted to authenticated", "granted to anyone",
		"granted on platform", "granted by custom role", "granted for a time",
		"granted at folder", "granted at area", "granted at site", "granted at device", "granted at doc",
		"granted at sheet", "granted at stock", "an assigned row left its tenant", "global person", "global stock",
		"linked device", "linked sheet", "linked stock", "linked person", "an intruder wrote", "an intruder was refused", "isolated rows",
		"can across tenants", "CheckBatch across tenants", "Filter across tenants", "no token across tenants", "UPDATE across tenants", "INSERT across tenants",
		"reach platform", "reach tenant", "reach tenant_except", "reach scopes", "reach own_rows", "reach none",
	}
	outcomes := []string{
		"with", "limit within", "limit match", "limit max", "limit when", "limit any",
		"has_permission", "can", "explain", "list_permissions", "who_can", "in force", "Check", "CheckBatch", "CheckBatch of one table",
		"Has", "HasSomewhere", "Filter", "Filter under RLS", "masked column",
		"no token", "own token", "another's plan", "random token", "UPDATE", "DELETE", "INSERT", "field", "move", "link", "refers",
		"noted read at none", "noted write at none", "noted read at tenant", "noted write at tenant",
	}
	for _, condition := range conditions {
		outcomes = append(outcomes, "condition "+condition)
	}
	for _, table := range tables {
		outcomes = append(outcomes, "SELECT "+table)
	}
	for _, name := range outcomes {
		names = append(names, name+": yes", name+": no")
	}
	return names
}

func (w *world) callers() []caller {
	callers := []caller{
		{tenant: pick(w, w.tenants), principal: []string{"anyone", undeclaredService}[w.comparisons%2]},
		{tenant: w.tenants[0], principal: "user:" + w.users[0]},
		{tenant: w.missingTenant(), principal: staff},
		// This key is most likely another's.
		{tenant: pick(w, w.tenants), principal: pick(w, w.principals()), credential: pick(w, w.credentials)},
		{principal: pick(w, append(w.principals(), staff))},
		{principal: staff, across: true},
		{principal: pick(w, w.principals()), across: true},
		{principal: pick(w, w.principals()), across: true},
	}
	for _, principal := range some(w, append(w.principals(), staff), 4, 4) {
		callers = append(callers, caller{tenant: pick(w, w.tenants), principal: principal})
	}
	for _, c := range some(w, w.credentials, 4, 4) {
		callers = append(callers, caller{tenant: c.tenant, principal: c.principal, credential: c})
	}
	for i := range callers {
		callers[i].mfa = pick(w, []string{"yes", "yes", "yes", "no", ""})
	}
	return callers
}

func (w *world) compare() {
	w.comparisons++
	for i, c := range w.callers() {
		a := w.as(c)
		a.compareChecks(pick(w, permissions))
		if !c.across {
			a.compareSnapshot()
			a.compareInspection()
			a.compareInForce(permissions[(i+w.comparisons)%len(permissions)])
		}
		for _, table := range some(w, tables, *breadth, *breadth) {
			a.compareSelect(table)
			a.compareFilter(table, pick(w, permissions))
		}
		a.compareWrites()
	}
	for range 12 {
		tenant := pick(w, w.tenants)
		w.compareWhoCan(tenant, pick(w, permissions), pick(w, append(w.nodesOf(onPlatform, tables...), w.nodesOf(tenant, "", "folder", "area", "site", "device", "doc", "note", "sheet", "stock")...)))
	}
}

func (w *world) compareWhoCan(tenant, permission string, scope *node) {
	listed := w.texts(w.db.Owner.Query(w.t.Context(), "SELECT principal FROM authz.who_can($1, $2, $3)", tenant, permission, orNull(scope.String())))
	for _, principal := range append(w.principals(), "authenticated", "anyone") {
		a := w.as(caller{tenant: tenant, principal: principal})
		want, got := w.allows(a.caller, permission, scope, readRows), slices.Contains(listed, principal)
		// One who holds only what all hold need not be named.
		if want && principal != "anyone" && principal != "authenticated" {
			got = got || slices.Contains(listed, "authenticated") || slices.Contains(listed, "anyone")
		}
		a.agree("who_can", permission, scope.String(), got, want)
	}
}

func (w *world) queueStandingsCheck() {
	w.queued.Queue(pgtest.StaleStandings).Query(func(rows pgx.Rows) error {
		if stale := w.texts(rows, nil); len(stale) > 0 {
			return fmt.Errorf("standings have outlived what they say: %q", stale)
		}
		return nil
	})
}
