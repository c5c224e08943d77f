package screens

import (
	"errors"
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

var (
	personActions = map[string]action{
		"revoke": revoke, "date": setExpiry, "add": addMember, "remove": removeMember, "disable": disable, "enable": enable,
	}
	personView = View{Name: "person", Under: "people", actions: personActions, Show: func(v *Visit) (Page, error) { return showPerson(v, v.Param("who")) }}
	ownView    = View{
		Name: "me", Label: "Your access", Shown: func(v *Visit) bool { return v.Caller != "" }, actions: personActions,
		Show: func(v *Visit) (Page, error) { return showPerson(v, v.Caller) },
	}
)

// personPage is about any principal. It has the parts that the caller may see.
type personPage struct {
	Frame
	Principal, Status     string
	IsGroup, IsShared     bool
	SeesRoles, SeesGroups bool
	Own                   List[assignmentRow]
	Inherited             List[assignmentRow]
	InForce               List[placeRow]
	// Alike is set if nobody is known by that id, and has those who may be meant.
	Alike           []answer
	Groups, Members List[membershipRow]
}

type membershipRow struct {
	*Visit
	Other, Member, Group, Source string
}

func showPerson(v *Visit, principal string) (page Page, err error) {
	isSelf := principal == v.Caller
	p := personPage{
		Frame: v.Frame("person", ""), Principal: principal, IsGroup: strings.HasPrefix(principal, "group:"), IsShared: !strings.Contains(principal, ":"),
		SeesRoles: isSelf || v.May("inspect"), SeesGroups: isSelf || v.May("inspect", "manage_groups"),
	}
	if p.IsGroup {
		v.view.Under = "groups"
	}
	if !p.SeesGroups || p.SeesRoles || v.May("assign") {
		// This is also what refuses a caller who may see nothing.
		if p.Status, err = v.console.queries.PrincipalStatus(v.Context(), db.PrincipalStatusParams{Tenant: v.Tenant, Principal: principal}); err != nil {
			return nil, err
		}
	}
	if !isSelf && v.Notice() == "" {
		_, err = v.findPrincipal("who", principal, anyKind)
		if q, ok := errors.AsType[question](err); ok {
			p.Alike, err = q.answers, nil
		}
	}
	if err == nil && p.SeesRoles {
		err = p.readRoles()
	}
	if err == nil && p.SeesGroups && !p.IsShared {
		p.Groups, err = v.memberships("groups_after", "", principal)
	}
	if err == nil && p.SeesGroups && p.IsGroup {
		p.Members, err = v.memberships("members_after", principal, "")
	}
	return p, err
}

func (p *personPage) readRoles() error {
	own, err := p.console.admin.ListAssignmentsOf(p.Context(), p.Tenant, p.Principal, authz.Page{After: p.Param("after"), Size: PageSize})
	if err != nil {
		return err
	}
	p.Own = p.assignmentRows(own, p.May("assign"))
	rows, err := p.console.queries.PageOfHoldings(p.Context(), db.PageOfHoldingsParams{
		Tenant: p.Tenant, Principal: p.Principal, After: p.afterID("inherited_after"), PageSize: PageSize + 1,
	})
	if err != nil {
		return err
	}
	inherited := make([]assignmentRow, len(rows))
	for i, row := range rows {
		inherited[i] = assignmentRow{Visit: p.Visit, IsPlatform: row.IsPlatform, Held: authz.Assignment{
			ID: row.ID, Principal: row.Holder, Role: row.Role, Scope: row.Scope, Narrows: &row.Narrows,
			StartsAt: row.StartsAt.Time, ExpiresAt: row.ExpiresAt.Time, Source: row.Source,
		}}
	}
	p.Inherited = Paged(p.Visit, "inherited_after", inherited, assignmentRow.Key)
	p.InForce, err = p.places(p.Principal, "")
	return err
}

// memberships lists a group's members, or a member's groups.
func (v *Visit) memberships(parameter, group, member string) (List[membershipRow], error) {
	rows, err := v.console.queries.PageOfMemberships(v.Context(), db.PageOfMembershipsParams{
		Tenant: v.Tenant, OfGroup: group, OfMember: member, After: v.Param(parameter), PageSize: PageSize + 1,
	})
	items := make([]membershipRow, len(rows))
	for i, row := range rows {
		if items[i] = (membershipRow{v, row.Principal, row.Principal, group, row.Source}); group == "" {
			items[i].Member, items[i].Group = member, row.Principal
		}
	}
	return Paged(v, parameter, items, func(row membershipRow) string { return row.Other }), err
}

func disable(v *Visit) (change, error) {
	who, err := v.readPrincipal("who", actingKind)
	return change{
		deed: wording.Say("disable %", wording.Who(who)), needs: "assign", principal: who, takes: true, done: "disabled",
		apply: func(s store) error { return s.admin.DisablePrincipal(v.Context(), v.Tenant, who) },
	}, err
}

func enable(v *Visit) (change, error) {
	who := v.posted("who")
	return change{
		deed: wording.Say("enable %", wording.Who(who)), needs: "assign", principal: who, done: "enabled",
		apply: func(s store) error { return s.admin.EnablePrincipal(v.Context(), v.Tenant, who) },
	}, nil
}
