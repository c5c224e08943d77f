package screens

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// createGroup refuses a name that is taken, since the first member would get that group's roles.
func createGroup(v *Visit) (c change, err error) {
	name := strings.TrimPrefix(strings.TrimSpace(v.posted("group")), "group:")
	if name == "" {
		return c, Invalid("Give the group a name.")
	}
	group := "group:" + name
	if c, err = v.joining(group); err != nil {
		return c, err
	}
	c.deed, c.next = wording.Say("create the group %", wording.Text(name)), v.Link("person", "who", group)
	c.verify = func(s store) error {
		alike, err := s.queries.PageOfPrincipals(v.Context(), db.PageOfPrincipalsParams{
			Tenant: v.Tenant, Prefixes: groupKind, Search: name, After: justBefore(group), PageSize: 1000,
		})
		if slices.ContainsFunc(alike, func(row db.PageOfPrincipalsRow) bool { return row.Principal == group }) {
			return refusal{http.StatusConflict, "There is a group of that name already."}
		}
		return err
	}
	like, err := v.findPrincipal("group", name, groupKind)
	if q, ok := errors.AsType[question](err); ok {
		like, err = q.answers[0].Principal, nil
	}
	if like != "" && like != group {
		c.doubts = append(c.doubts, wording.Say("There is a group % already. This makes another.", wording.Who(like)))
	}
	return c, err
}

// justBefore is where a list starts that is to have a name near its top. Lists go by the bytes of their names.
func justBefore(name string) string {
	letters := []rune(name)
	return string(letters[:len(letters)-1])
}

func addMember(v *Visit) (change, error) {
	group, err := v.readPrincipal("group", groupKind)
	if err != nil {
		return change{}, err
	}
	return v.joining(group)
}

func (v *Visit) joining(group string) (change, error) {
	member, err := v.ReadPrincipal("member")
	return change{
		deed:  wording.Say("add % to the group %", wording.Who(member), wording.Who(group)),
		needs: "manage_groups", principal: member, done: "added",
		apply: func(s store) error { return s.admin.AddMember(v.Context(), v.Tenant, member, group) },
	}, err
}

func removeMember(v *Visit) (change, error) {
	member, group := v.posted("member"), v.posted("group")
	return change{
		deed:  wording.Say("remove % from the group %", wording.Who(member), wording.Who(group)),
		needs: "manage_groups", principal: member, takes: true, done: "removed",
		apply: func(s store) error { return s.admin.RemoveMember(v.Context(), v.Tenant, member, group) },
	}, nil
}
