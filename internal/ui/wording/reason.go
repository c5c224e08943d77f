package wording

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/postern-authz/postern/authz"
)

// Reason says in a sentence what settled a decision, and names the role and the place. It is for people who have not read the manual.
func Reason(e authz.Explanation, showTime func(time.Time) string) Phrase {
	a, way, found := decisive(e)
	role := Say("The role %, given", Text(a.Role)).At(a.Scope)
	if a.Platform {
		role = role.Add(" by the provider")
	}
	if a.Principal != e.Principal {
		role = role.Add(" to %", Who(a.Principal))
	}
	switch {
	case e.Reason == "forbidden":
		return Say("The rule % withholds it, whatever the role.", Text(strings.TrimPrefix(e.Limit, "forbid.")))
	case e.Reason == "disabled":
		return Say("Their access is disabled.")
	case e.Reason == "undeclared_service":
		return Say("The application has no such service, so its roles do not count.")
	case e.Reason == "no_grant":
		return Say("None of their roles there grants it.")
	case !found:
		return Say("The answer is this because " + cmp.Or(Reasons[e.Reason], e.Reason) + ".")
	case e.Reason == "narrowed":
		var by authz.ExplainedAssignment
		for _, other := range e.Assignments {
			if other.Narrows && other.Status == "counted" && other.Scope != "" {
				by = other
			}
		}
		role = role.Add(", is replaced").At(by.Scope).Add(" by the role %", Text(by.Role))
		if by.Principal != e.Principal {
			role = role.Add(" of %", Who(by.Principal))
		}
		return role.Add(".")
	case e.Reason == "expired":
		return role.Add(", expired on " + showTime(a.ExpiresAt) + ".")
	case e.Reason == "pending":
		return role.Add(", does not start until " + showTime(a.StartsAt) + ".")
	case e.Reason == "condition":
		return role.Add(", grants it only with the %.", Text(needs(way.FailedWhen, way.FailedWith)))
	}
	return role.Add(", grants it.")
}

// decisive finds the assignment that a decision's reason speaks of, and the way of granting that comes nearest to holding.
func decisive(e authz.Explanation) (a authz.ExplainedAssignment, way authz.ExplainedGrant, found bool) {
	lacks := func(g authz.ExplainedGrant) int { return len(g.FailedWhen) + len(g.FailedWith) }
	status := e.Reason
	if status == "granted" || status == "condition" {
		status = "counted"
	}
	for _, candidate := range slices.Backward(e.Assignments) {
		for _, grant := range candidate.Grants {
			if candidate.Status == status && (!found || lacks(grant) < lacks(way)) {
				a, way, found = candidate, grant, true
			}
		}
	}
	return a, way, found
}
