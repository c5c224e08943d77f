package screens

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// assignmentRow is an assignment with the form that changes it.
type assignmentRow struct {
	*Visit
	Held                  authz.Assignment
	IsOffered, IsPlatform bool
}

func (v *Visit) assignmentRows(list authz.List[authz.Assignment], mayAssign bool) List[assignmentRow] {
	rows := make([]assignmentRow, len(list.Items))
	for i, held := range list.Items {
		rows[i] = assignmentRow{Visit: v, Held: held, IsOffered: mayAssign && held.Source == ""}
	}
	return listOf(v, "after", rows, list.Next)
}

func (r assignmentRow) Key() string { return strconv.FormatInt(r.Held.ID, 10) }

func (r assignmentRow) Narrows() bool { return *r.Held.Narrows && r.Held.Scope != "" }

func (r assignmentRow) IsPending() bool { return r.Held.StartsAt.After(time.Now()) }

func (r assignmentRow) HasExpired() bool { return hasPassed(r.Held.ExpiresAt) }

// ExpiryField is the expiry as a date field holds it.
func (r assignmentRow) ExpiryField() string {
	if r.Held.ExpiresAt.IsZero() {
		return ""
	}
	return r.Held.ExpiresAt.UTC().Format(time.DateOnly)
}

func hasPassed(t time.Time) bool { return !t.IsZero() && t.Before(time.Now()) }

// Facts is what a form about the assignment rests on.
func (r assignmentRow) Facts() (facts []string) {
	if r.Narrows() {
		facts = append(facts, "the effect of replacing roles from above")
	}
	if !r.Held.StartsAt.IsZero() {
		facts = append(facts, "the start "+moment(r.Held.StartsAt))
	}
	if !r.Held.ExpiresAt.IsZero() {
		facts = append(facts, "the expiry "+moment(r.Held.ExpiresAt))
	}
	return facts
}

// find fills in the terms of the assignment that a function has made, if there is one. One that has expired is found too.
func (v *Visit) find(s store, a authz.Assignment) (_ authz.Assignment, found bool, err error) {
	rows, err := s.queries.ListAssignments(v.Context(), db.ListAssignmentsParams{Tenant: &a.Tenant, OfPrincipal: &a.Principal, AtScope: &a.Scope, PageSize: 1000})
	for _, row := range rows {
		if row.Role == a.Role && row.Source == "" {
			a.Narrows, a.StartsAt, a.ExpiresAt = &row.Narrows, row.StartsAt.Time, row.ExpiresAt.Time
			return a, true, nil
		}
	}
	return a, false, err
}

func assign(v *Visit) (c change, err error) {
	a := authz.Assignment{Tenant: v.Tenant, Role: v.posted("role"), Scope: cmp.Or(v.posted("at"), v.Param("at"))}
	if a.Principal, err = v.ReadPrincipal("who"); err != nil {
		return c, err
	}
	if a.ExpiresAt, err = v.postedExpiry(); err != nil {
		return c, err
	}
	if choice := v.posted("narrows"); choice != "" {
		a.Narrows = new(choice == "yes")
	}
	c = change{
		deed:  wording.Say("give % the role %", wording.Who(a.Principal), wording.Text(a.Role)).At(a.Scope),
		needs: "assign", scope: a.Scope, pinned: []string{a.Scope}, principal: a.Principal, givenRole: a.Role, done: "assigned",
		verify: func(s store) error {
			old, found, err := v.find(s, a)
			if found && !hasPassed(old.ExpiresAt) {
				return refusal{http.StatusConflict, "They have that role here already. Change its expiry in the list."}
			}
			return err
		},
		apply: func(s store) error { return s.admin.Assign(v.Context(), a) },
	}
	if !a.ExpiresAt.IsZero() {
		c.deed = c.deed.Add(", until " + moment(a.ExpiresAt))
	}
	if v.Param("who") != "" && v.May("inspect") {
		c.next = v.Link("person", "who", a.Principal)
	}
	return c, nil
}

// editAssignment starts a change to the assignment that a row's form names.
func (v *Visit) editAssignment() (change, authz.Assignment, error) {
	read := func(s store) (authz.Assignment, error) {
		a, found, err := v.find(s, authz.Assignment{Tenant: v.Tenant, Principal: v.posted("who"), Role: v.posted("role"), Scope: v.posted("at")})
		if err != nil {
			return a, err
		} else if !found {
			return a, refusal{http.StatusConflict, "That role is no longer assigned here."}
		}
		return a, v.requireShown(assignmentRow{Held: a}.Facts())
	}
	a, err := read(v.console.store)
	return change{
		deed:  wording.Say("the role % of %", wording.Text(a.Role), wording.Who(a.Principal)).At(a.Scope),
		needs: "assign", scope: a.Scope, principal: a.Principal,
		verify: func(s store) error { _, err := read(s); return err },
	}, a, err
}

func revoke(v *Visit) (change, error) {
	c, a, err := v.editAssignment()
	c.deed, c.at, c.takes, c.done = wording.Say("revoke ").Then(c.deed), a.StartsAt, true, "revoked"
	c.apply = func(s store) error { return s.admin.Revoke(v.Context(), a) }
	return c, err
}

func setExpiry(v *Visit) (change, error) {
	c, a, err := v.editAssignment()
	old := a.ExpiresAt
	// The field has no time of day, so the same day keeps it.
	if err == nil && v.posted("expires") != (assignmentRow{Held: a}).ExpiryField() {
		a.ExpiresAt, err = v.postedExpiry()
	}
	// The old and the new differ from whichever ends first.
	if c.at = old; !a.ExpiresAt.IsZero() && (old.IsZero() || a.ExpiresAt.Before(old)) {
		c.at, c.takes = a.ExpiresAt, true
	}
	c.deed, c.pinned, c.done = wording.Say("change the expiry of ").Then(c.deed), []string{a.Scope}, "dated"
	c.apply = func(s store) error { return s.admin.Assign(v.Context(), a) }
	return c, err
}
