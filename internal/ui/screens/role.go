package screens

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

var roleView = View{Name: "role", Under: "roles", Show: editRole, actions: map[string]action{"save": saveRole, "delete": deleteRole}}

type rolePage struct {
	Frame
	// Role has no name if it is new.
	Role    authz.Role
	Choices choices
	Holders List[db.PageOfRoleHoldersRow]
}

func editRole(v *Visit) (page Page, err error) {
	if err := v.require("manage_roles"); err != nil {
		return nil, err
	}
	p := rolePage{Frame: v.Frame("role", "New role")}
	if name := v.Param("name"); name != "" {
		if p.Role, err = v.customRole(v.console.store, name); err != nil {
			return nil, err
		}
		holders, err := v.holdersOf(name, v.afterID("after"))
		if err != nil {
			return nil, err
		}
		p.Heading, p.Holders = "Edit role", Paged(v, "after", holders, func(row db.PageOfRoleHoldersRow) string { return strconv.FormatInt(row.ID, 10) })
	}
	offers, err := v.offers("")
	if err != nil {
		return nil, err
	}
	givers, err := v.givers(p.Role.Permissions)
	if err != nil {
		return nil, err
	}
	permissions, err := v.permissions()
	p.Choices = choices{v.Form("role"), "permission", groupChoices(permissions, offers.Rights, p.Role.Permissions, givers)}
	return p, err
}

// holdersOf is empty for a caller who may not see them.
func (v *Visit) holdersOf(role string, after int64) ([]db.PageOfRoleHoldersRow, error) {
	if !v.May("inspect", "assign") {
		return nil, nil
	}
	return v.console.queries.PageOfRoleHolders(v.Context(), db.PageOfRoleHoldersParams{Tenant: v.Tenant, Role: role, After: after, PageSize: PageSize + 1})
}

// givers has, for all that some patterns give without naming it, one that gives it.
func (v *Visit) givers(patterns []string) (map[string]string, error) {
	rows, err := v.console.queries.Givers(v.Context(), patterns)
	givers := map[string]string{}
	for _, row := range rows {
		givers[row.Given] = row.Giver
	}
	return givers, err
}

func (v *Visit) customRole(s store, name string) (authz.Role, error) {
	page := authz.Page{After: justBefore(name)}
	for {
		roles, err := s.admin.ListRoles(v.Context(), v.Tenant, page)
		if at := slices.IndexFunc(roles.Items, func(role authz.Role) bool { return role.Name == name && !role.BuiltIn }); at >= 0 {
			return roles.Items[at], nil
		} else if err != nil {
			return authz.Role{}, err
		} else if page.After = roles.Next; roles.Next == "" || roles.Next > name {
			return authz.Role{}, refusal{http.StatusNotFound, "There is no custom role of that name. Built-in roles cannot be edited."}
		}
	}
}

// changeRole starts a change to the role whose page this is.
func (v *Visit) changeRole(verb string) (c change, role authz.Role, err error) {
	name := v.Param("name")
	if name == "" {
		return c, role, Invalid("Say which role.")
	}
	c = change{deed: wording.Say(verb+" the role %", wording.Text(name)), needs: "manage_roles", editedRole: name}
	c.verify = func(s store) (err error) {
		if role, err = v.customRole(s, name); err != nil {
			return err
		}
		return v.requireShown(role.Permissions)
	}
	err = c.verify(v.console.store)
	return c, role, err
}

func saveRole(v *Visit) (change, error) {
	ticked := v.request.PostForm["permission"]
	if v.Param("name") == "" {
		name := strings.TrimSpace(v.posted("name"))
		return change{
			deed: wording.Say("create the role %", wording.Text(name)), needs: "manage_roles", next: v.Link("roles", "first", name), done: "saved",
			apply: func(s store) error { return s.admin.CreateRole(v.Context(), v.Tenant, name, ticked) },
		}, nil
	}
	c, role, err := v.changeRole("change")
	if err != nil {
		return c, err
	}
	patterns, err := v.patternsFor(role.Permissions, ticked)
	c.takes, c.next, c.done = len(wording.Missing(role.Permissions, patterns)) > 0, v.Link("roles", "first", role.Name), "saved"
	c.apply = func(s store) error { return s.admin.UpdateRole(v.Context(), v.Tenant, role.Name, patterns) }
	return c, err
}

// patternsFor reads the boxes of a role that listed some patterns. A box is ticked if the role gives it in any way,
// so one cannot be unticked while another that is ticked gives it.
func (v *Visit) patternsFor(listed, ticked []string) ([]string, error) {
	before, err := v.givers(listed)
	if err != nil {
		return nil, err
	}
	after, err := v.givers(ticked)
	if err != nil {
		return nil, err
	}
	var stays []string
	for _, given := range slices.Sorted(maps.Keys(after)) {
		wasTicked := slices.Contains(listed, given) || (before[given] != "" && v.isFromPage())
		if wasTicked && strings.Contains(given, ":") && !slices.Contains(ticked, given) {
			v.request.PostForm.Add("permission", given)
			stays = append(stays, given+" stays ticked, because "+after[given]+" gives it")
		}
	}
	if stays != nil {
		return nil, Invalid("Nothing was saved: %s. To take a permission away, untick what gives it too.", strings.Join(stays, "; "))
	}
	// What was ticked only because another gave it is not listed while that one is.
	return slices.DeleteFunc(slices.Clone(ticked), func(pattern string) bool {
		return !slices.Contains(listed, pattern) && slices.Contains(ticked, before[pattern])
	}), nil
}

func deleteRole(v *Visit) (change, error) {
	c, role, err := v.changeRole("delete")
	if err != nil {
		return c, err
	}
	holders, err := v.holdersOf(role.Name, 0)
	if len(holders) > 0 {
		words := wording.Say("The role is in use, so revoke it first. It is held by %", wording.Who(holders[0].Principal)).At(holders[0].Scope)
		if len(holders) > 1 {
			words = words.Add(", and by the others who are listed on this page")
		}
		return c, refusal{http.StatusConflict, v.spell(words) + "."}
	}
	c.editedRole, c.next, c.done = "", v.Link("roles"), "deleted"
	c.apply = func(s store) error { return s.admin.DeleteRole(v.Context(), v.Tenant, role.Name) }
	return c, err
}
