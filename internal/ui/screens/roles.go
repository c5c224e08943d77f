package screens

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
)

// The size of one page of the grid.
const (
	gridColumns = 12
	gridRows    = 50
)

var rolesView = View{Name: "roles", Label: "Roles", Shown: mayAny("inspect", "manage_roles", "assign somewhere"), Show: showRoles}

type rolesPage struct {
	Frame
	Roles List[authz.Role]
	Rows  List[gridRow]
}

type gridRow struct {
	Permission, Description string
	Cells                   []gridCell
}

// gridCell is what a role grants of a permission: all of it, or only in some ways.
type gridCell struct {
	IsOutright bool
	Ways       []string
}

func showRoles(v *Visit) (Page, error) {
	roles, err := v.console.admin.ListRoles(v.Context(), v.Tenant, authz.Page{After: v.Param("roles_after"), Size: gridColumns})
	if err != nil {
		return nil, err
	}
	// The role that has just been saved comes first, wherever its name would put it.
	if name := v.Param("first"); name != "" {
		if role, err := v.customRole(v.console.store, name); err == nil {
			roles.Items = append([]authz.Role{role}, slices.DeleteFunc(roles.Items, func(r authz.Role) bool { return r.Name == name })...)
		}
	}
	var names []string
	for _, role := range roles.Items {
		names = append(names, role.Name)
	}
	grants, err := v.console.queries.PageOfGrants(v.Context(), db.PageOfGrantsParams{Tenant: v.Tenant, Roles: names, After: v.Param("after"), PageSize: gridRows + 1})

	var rows []gridRow
	for _, grant := range grants {
		if len(rows) == 0 || rows[len(rows)-1].Permission != grant.Permission {
			rows = append(rows, gridRow{grant.Permission, grant.Description, make([]gridCell, len(names))})
		}
		if column := slices.Index(names, grant.Role); column >= 0 {
			rows[len(rows)-1].Cells[column].add(grant)
		}
	}
	next := ""
	if len(rows) > gridRows {
		rows, next = rows[:gridRows], rows[gridRows-1].Permission
	}
	return rolesPage{v.Frame("roles", "Roles"), listOf(v, "roles_after", roles.Items, roles.Next), listOf(v, "after", rows, next)}, err
}

func (c *gridCell) add(grant db.PageOfGrantsRow) {
	var needs []string
	if len(grant.Conditions) > 0 {
		needs = append(needs, "if "+strings.Join(grant.Conditions, " and "))
	}
	if len(grant.WithRoles) > 0 {
		needs = append(needs, "with "+strings.Join(grant.WithRoles, " and "))
	}
	c.IsOutright = c.IsOutright || needs == nil
	c.Ways = append(c.Ways, strings.Join(needs, ", "))
}
