package screens

import (
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
)

var scopesView = View{
	Name: "scopes", Label: "Places", Shown: mayAny("assign somewhere", "inspect somewhere"), Show: showScope,
	actions: map[string]action{"assign": assign, "revoke": revoke, "date": setExpiry},
}

type scopesPage struct {
	Frame
	// Sees is false at the root for one whose roles start further down.
	Sees     bool
	Offers   db.OffersRow
	Children List[db.PageOfScopesRow]
	Assigned List[assignmentRow]
}

func showScope(v *Visit) (page Page, err error) {
	scope, text := v.Param("at"), v.Typed("q")
	p := scopesPage{Frame: v.Frame("scopes", "Places"), Sees: scope != "" || v.May("inspect", "assign")}
	if p.Sees {
		if p.Offers, err = v.offers(scope); err != nil {
			return nil, err
		}
		list, err := v.console.admin.ListAssignmentsAt(v.Context(), v.Tenant, scope, authz.Page{After: v.Param("after"), Size: PageSize})
		if err != nil {
			return nil, err
		}
		p.Assigned = v.assignmentRows(list, p.Offers.MayAssign)
	}

	found, err := v.search(text)
	if err != nil {
		return nil, err
	}
	if strings.Contains(text, ":") {
		found = append(found, text)
	}
	rows, err := v.console.queries.PageOfScopes(v.Context(), db.PageOfScopesParams{
		Tenant: v.Tenant, Parent: p.Offers.Scope, Leaf: v.Param("kind"), Search: text, Found: found, After: v.Param("places_after"), PageSize: PageSize + 1,
	})
	p.Children = Paged(v, "places_after", rows, func(row db.PageOfScopesRow) string { return row.Scope })
	return p, err
}

func (v *Visit) offers(scope string) (db.OffersRow, error) {
	return v.console.queries.Offers(v.Context(), db.OffersParams{Tenant: v.Tenant, Scope: scope})
}

// Place labels a scope of the tree. Its link keeps whom a role is being chosen for.
func (p scopesPage) Place(scope string) Label {
	label := p.Where(scope)
	label.Link = p.Link("scopes", "at", scope, "who", p.Param("who"))
	return label
}

// Kind is the address at which the tree lists all rows of a resource beneath this scope.
func (p scopesPage) Kind(resource string) string {
	return p.Link("scopes", "at", p.Offers.Scope, "kind", resource, "who", p.Param("who"))
}

// Trail is the root and the scopes down to this one.
func (p scopesPage) Trail() []string { return append([]string{""}, p.Offers.Path...) }

// HasManyRoles reports whether the offers were cut short, so that a role must be typed.
func (p scopesPage) HasManyRoles() bool { return len(p.Offers.Roles) == 100 }
