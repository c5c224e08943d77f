package screens

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

var (
	peopleView = View{Name: "people", Label: "People", Shown: mayAny("inspect"), Show: func(v *Visit) (Page, error) {
		return listPrincipals(v, "People", "anyone", "authenticated", "service:", "user:")
	}}
	groupsView = View{
		Name: "groups", Label: "Groups", Shown: mayAny("inspect", "manage_groups"),
		Show:    func(v *Visit) (Page, error) { return listPrincipals(v, "Groups", "group:") },
		actions: map[string]action{"create": createGroup},
	}
)

type peoplePage struct {
	Frame
	OfGroups bool
	People   List[db.PageOfPrincipalsRow]
}

func listPrincipals(v *Visit, heading string, prefixes ...string) (Page, error) {
	text := v.Typed("q")
	found, err := v.search(text)
	if err != nil {
		return nil, err
	}
	if kind, id, _ := strings.Cut(text, ":"); slices.Contains(prefixes, kind+":") {
		prefixes, text = []string{kind + ":"}, id
	}
	rows, err := v.console.queries.PageOfPrincipals(v.Context(), db.PageOfPrincipalsParams{
		Tenant: v.Tenant, Prefixes: prefixes, Search: text, Found: found, After: v.Param("after"), PageSize: PageSize + 1,
	})
	return peoplePage{v.Frame("people", heading), v.view.Name == "groups", Paged(v, "after", rows, func(row db.PageOfPrincipalsRow) string { return row.Principal })}, err
}

// Stranger is the principal that a search names in full, who may have nothing here yet. It is "" for any other search.
func (p peoplePage) Stranger() string {
	if !wording.NamesPrincipal(p.Typed("q")) {
		return ""
	}
	return p.Typed("q")
}

// Holdings is a row's first few roles.
func (p peoplePage) Holdings(row db.PageOfPrincipalsRow) []assignmentRow {
	rows := make([]assignmentRow, len(row.Roles))
	for i, role := range row.Roles {
		rows[i] = assignmentRow{Visit: p.Visit, Held: authz.Assignment{
			Principal: row.Holders[i], Role: role, Scope: row.Scopes[i], Narrows: &row.Narrows[i], StartsAt: row.Starts[i].Time,
		}}
	}
	return rows
}
