package screens

import (
	"strings"

	"github.com/postern-authz/postern/db"
)

var (
	peopleView = View{Name: "people", Label: "People", Shown: mayAny("inspect"), Show: func(v *Visit) (Page, error) {
		return listPrincipals(v, "People", "anyone", "authenticated", "service:", "user:")
	}}
	groupsView = View{
		Name: "groups", Label: "Groups", Shown: mayAny("inspect", "manage_groups"),
		Show:    func(v *Visit) (Page, error) { return listPrincipals(v, "Groups", "group:") },
		Actions: map[string]Step{"add": addMember},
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
	if isPrincipal(text) {
		found = append(found, text)
	}
	rows, err := v.console.queries.PageOfPrincipals(v.Context(), db.PageOfPrincipalsParams{
		Tenant: v.Tenant, Prefixes: prefixes, Search: text, Found: found, After: v.Param("after"), PageSize: PageSize + 1,
	})
	return peoplePage{v.Frame("people", heading), v.view.Name == "groups", Paged(v, "after", rows, func(row db.PageOfPrincipalsRow) string { return row.Principal })}, err
}

// addMember also makes a group, which needs no more than its first member.
func addMember(v *Visit) (Page, error) {
	name := strings.TrimPrefix(strings.TrimSpace(v.posted("group")), "group:")
	if name == "" {
		return nil, Invalid("Give the group a name.")
	}
	member, err := v.ReadPrincipal(v.posted("member"))
	if err != nil {
		return nil, err
	}
	next := v.Here("done", "added")
	if v.view.Name == "groups" {
		next = v.Link("person", "who", "group:"+name, "done", "added")
	}
	return v.goTo(next), v.console.admin.AddMember(v.Context(), v.Tenant, member, "group:"+name)
}

func removeMember(v *Visit) (Page, error) {
	return v.goTo(v.Here("done", "removed")), v.console.admin.RemoveMember(v.Context(), v.Tenant, v.posted("member"), v.posted("group"))
}
