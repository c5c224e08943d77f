package agreement

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz"
)

// asker puts questions as one caller.
type asker struct {
	*world
	caller
	ctx context.Context
}

func (w *world) as(c caller) *asker {
	identity := authz.Identity{Tenant: c.tenant, Principal: c.principal}
	if c.credential != nil {
		identity.Credential = c.credential.id
	}
	ctx := authz.WithIdentity(w.t.Context(), identity)
	if c.across {
		ctx = authz.AcrossTenants(ctx)
	}
	if c.mfa != "" {
		ctx = authz.WithRequest(ctx, map[string]string{"mfa": c.mfa})
	}
	return &asker{w, c, ctx}
}

func (a *asker) failf(format string, args ...any) {
	a.t.Helper()
	a.t.Fatalf("tenant %q, across %v, %s, mfa %q, credential %+v, forbids %+v: %s", a.tenant, a.across, a.principal, a.mfa, a.credential, a.forbids, fmt.Sprintf(format, args...))
}

func (a *asker) agree(way, permission, scope string, got, want bool) {
	a.t.Helper()
	a.saw.outcome(way, want)
	a.saw.when(a.across && want, way+" across tenants")
	if got != want {
		a.failf("%s says %v for %s at %q, and the reference %v", way, got, permission, scope, want)
	}
}

func (w *world) texts(rows pgx.Rows, _ error) []string {
	w.t.Helper()
	texts, err := pgx.CollectRows(rows, pgx.RowTo[string])
	w.must(err)
	return texts
}

// references are those of all tenants' scopes, so some are foreign, and a few that name nothing.
func (a *asker) references() []string {
	references := []string{"folder:", "folder", ":", "nothing:1", "device:99", "doc:not a key"}
	for _, n := range a.nodes {
		references = append(references, n.String())
	}
	slices.Sort(references)
	return slices.Compact(references)
}

// named returns what a reference names for the caller: one node at most, unless it acts across tenants.
func (a *asker) named(reference string) []*node {
	return slices.DeleteFunc(slices.Clone(a.nodes), func(n *node) bool {
		return n.String() != reference || resources[n.resource].keyless || !a.sees(a.caller, n)
	})
}

func (a *asker) expects(permission, reference string) bool {
	everywhere := slices.ContainsFunc(a.assignments, func(held *assignment) bool {
		return held.principal == a.principal && held.scope == nil && held.timing != "expired" && held.timing != "pending"
	})
	if a.across && everywhere && reference == "" && a.principal != "anyone" {
		return a.decide(a.caller, permission, nil, &node{}, readRows) && !a.isForbidden(a.caller, permission, &node{}, readRows)
	}
	named := a.named(reference)
	return len(named) > 0 && !slices.ContainsFunc(named, func(n *node) bool { return !a.allows(a.caller, permission, n, readRows) })
}

func (a *asker) compareChecks(permission string) {
	references := some(a.world, a.references(), 40, 40)
	compare := func(way string, asked []string, answers []bool) {
		for i, reference := range asked {
			a.agree(way, permission, reference, answers[i], a.expects(permission, reference))
		}
	}
	const each = "SELECT array_agg(%s ORDER BY n) FROM unnest($1::text[]) WITH ORDINALITY AS s (scope, n)"
	var answers []bool
	a.must(a.client.DB().QueryRow(a.ctx, fmt.Sprintf(each, "authz.can($2, nullif(scope, ''))"), references, permission).Scan(&answers))
	compare("can", references, answers)
	if a.credential == nil && !a.across {
		a.must(a.db.App.QueryRow(a.ctx, fmt.Sprintf("SELECT ("+each+") FROM authz.set_request($5)", "authz.has_permission($2, $3, $4, nullif(scope, ''))"),
			references, a.tenant, a.principal, permission, a.request()).Scan(&answers))
		compare("has_permission", references, answers)
	}

	few := some(a.world, references, 8, 8)
	compare("CheckBatch", few, a.checkBatch(permission, few))
	// Sixteen or more scopes of one table are judged in a single query.
	table := pick(a.world, tables)
	many := slices.Repeat(slices.DeleteFunc(a.references(), func(r string) bool { return !strings.HasPrefix(r, table+":") }), 16)
	many = many[:min(len(many), 20)]
	compare("CheckBatch of one table", many, a.checkBatch(permission, many))

	for _, reference := range few[:3] {
		ok, err := a.client.Check(a.ctx, permission, reference)
		a.must(err)
		compare("Check", []string{reference}, []bool{ok})
	}
}

func (a *asker) checkBatch(permission string, references []string) []bool {
	var questions []authz.Question
	for _, reference := range references {
		questions = append(questions, authz.Question{Permission: permission, Scope: reference})
	}
	decisions, err := a.client.CheckBatch(a.ctx, questions)
	a.must(err)
	var answers []bool
	for _, decision := range decisions {
		answers = append(answers, decision.Allowed)
	}
	return answers
}

func (a *asker) compareInspection() {
	permission, reference := pick(a.world, permissions), pick(a.world, a.references())
	var allowed bool
	if c := a.credential; c != nil {
		if c.tenant == a.tenant && c.principal == a.principal {
			a.must(a.db.Owner.QueryRow(a.ctx, "SELECT authz.explain_credential($1, $2, $3, $4) -> 'allowed' FROM authz.set_request($5)",
				a.tenant, c.id, permission, orNull(reference), a.request()).Scan(&allowed))
			a.agree("explain", permission, reference, allowed, a.expects(permission, reference))
		}
		return
	}
	a.must(a.db.Owner.QueryRow(a.ctx, "SELECT authz.explain($1, $2, $3, $4) -> 'allowed' FROM authz.set_request($5)",
		a.tenant, a.principal, permission, orNull(reference), a.request()).Scan(&allowed))
	a.agree("explain", permission, reference, allowed, a.expects(permission, reference))

	listed := a.texts(a.db.Owner.Query(a.ctx, "SELECT authz.list_permissions($1, $2, $3) FROM authz.set_request($4)",
		a.tenant, a.principal, orNull(reference), a.request()))
	for _, permission := range permissions {
		a.agree("list_permissions", permission, reference, slices.Contains(listed, permission), a.expects(permission, reference))
	}
}

// compareInForce checks the console's list of places. The nearest one above a row says yes, no, or that it depends.
func (a *asker) compareInForce(permission string) {
	if a.credential != nil || !slices.Contains(a.tenants, a.tenant) {
		return
	}
	var places map[string][]string
	a.must(a.db.Owner.QueryRow(a.ctx, "SELECT (SELECT jsonb_object_agg(scope, rights) FROM authz._list_access($1, $2, $3, 0, NULL)) FROM authz.set_request($4)",
		a.tenant, a.principal, permission, a.request()).Scan(&places))
	for _, n := range a.nodesOf(a.tenant, "", "folder", "area", "site", "device", "doc") {
		rights := places[""]
		for _, above := range a.path(n) {
			if listed, ok := places[above.String()]; ok {
				rights = listed
			}
		}
		if yes := slices.Contains(rights, permission); yes || (len(rights) == 0 && !a.allowsByLink(a.caller, permission, n, false)) {
			a.agree("in force", permission, n.String(), yes, a.allows(a.caller, permission, n, readRows))
		}
	}
}

func (a *asker) compareSnapshot() {
	snapshot, err := a.client.Resolve(a.ctx)
	a.must(err)
	for _, reference := range append(some(a.world, a.references(), 12, 12), "") {
		scope, err := a.client.Scope(a.ctx, reference)
		n := append(a.named(reference), nil)[0]
		if n == nil && !errors.Is(err, authz.ErrNotFound) || n != nil && err != nil {
			a.failf("Scope(%q) returns %v, and the reference finds %v", reference, err, n)
		}
		for _, permission := range permissions {
			has := snapshot.Has(permission, scope)
			a.agree("Has", permission, reference, has, n != nil && a.allows(a.caller, permission, n, noRowPasses))
			if has && !a.expects(permission, reference) {
				a.failf("Has allows %s at %q, which the row denies", permission, reference)
			}
		}
	}
	for _, permission := range permissions {
		somewhere := slices.ContainsFunc(a.nodes, func(n *node) bool { return a.allows(a.caller, permission, n, everyRowPasses) })
		// With no tenant, only the permissions in the rules of global rows are held anywhere.
		somewhere = somewhere && (a.tenant != "" || !slices.Contains([]string{"item:manage", "item:secret:read", "items:count"}, permission))
		a.agree("HasSomewhere", permission, "", snapshot.HasSomewhere(permission), somewhere)
		got, want := snapshot.Reach(permission), a.reach(permission)
		a.saw["reach "+string(want.Kind)]++
		if fmt.Sprint(got) != fmt.Sprint(want) {
			a.failf("Reach(%s) is %+v, and the reference's %+v", permission, got, want)
		}
	}
}

// reach visits every scope, and notes where the answer turns.
func (a *asker) reach(permission string) authz.Reach {
	var reach authz.Reach
	atRoot := false
	for _, n := range a.nodesOf(cmp.Or(a.tenant, "none"), "", "folder", "area", "site", "device", "doc", "sheet", "stock") {
		here := a.allows(a.caller, permission, n, noRowPasses)
		reach.OwnRows = reach.OwnRows || !here && a.allows(a.caller, permission, n, everyRowPasses)
		switch {
		case n.resource == "":
			atRoot = here
		case here == a.allows(a.caller, permission, a.parent(n), noRowPasses):
		case here:
			reach.Scopes = append(reach.Scopes, n.String())
		default:
			reach.Except = append(reach.Except, n.String())
		}
	}
	slices.Sort(reach.Scopes)
	slices.Sort(reach.Except)

	onPlatform := slices.ContainsFunc(a.remaining(a.caller, nil), func(held *assignment) bool {
		return slices.ContainsFunc(a.grantsOf(held.role, permission), func(g grant) bool { return len(g.When)+len(g.With) == 0 })
	})
	switch {
	case atRoot && onPlatform && a.credential == nil:
		reach.Kind = authz.ReachPlatform
	case atRoot && reach.Except == nil:
		reach.Kind = authz.ReachTenant
	case atRoot:
		reach.Kind = authz.ReachTenantExcept
	case reach.Scopes != nil:
		reach.Kind = authz.ReachScopes
	case reach.OwnRows:
		reach.Kind = authz.ReachOwnRows
	default:
		reach.Kind = authz.ReachNone
	}
	return reach
}
