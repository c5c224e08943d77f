// Package wording puts decisions, keys and the audit log into words, for the CLI and the console.
package wording

import (
	"slices"
	"strings"
	"time"

	"github.com/postern-authz/postern/authz"
)

// Reasons has the words for each code.
var Reasons = map[string]string{
	"granted":             "a role grants it",
	"no_grant":            "no role on the path grants it",
	"narrowed":            "the role that grants it is narrowed away",
	"expired":             "the assignment that grants it has expired",
	"pending":             "the assignment that grants it has not started",
	"condition":           "what the grant needs is not met",
	"credential":          "the credential lacks the permission, or is no longer valid",
	"forbidden":           "a rule of the model withholds it, whatever the role",
	"limit":               "a limit of the credential blocks it",
	"disabled":            "the principal is disabled",
	"undeclared_service":  "the model does not declare the service",
	"malformed_principal": "the principal is malformed; write user:ID, group:NAME, service:NAME, authenticated or anyone",
	"unknown_principal":   "the principal holds no role of its own in this tenant",
	"malformed_scope":     "the scope is malformed; write RESOURCE:KEY",
	"unknown_tenant":      "the tenant does not exist",
	"unknown_scope":       "the tenant has no such scope; one is RESOURCE:KEY, for a resource of the model, or is left out for the whole tenant",
}

// What an assignment does for a decision.
const (
	Grants  = "✓"
	Fails   = "✗"
	Neutral = "·"
)

// Outcome says what became of an assignment, with one of the marks above.
func Outcome(a authz.ExplainedAssignment, showTime func(time.Time) string) (mark, words string) {
	switch {
	case a.Status == "narrowed":
		return Fails, "narrowed away"
	case a.Status == "expired":
		return Fails, "expired at " + showTime(a.ExpiresAt)
	case a.Status == "pending":
		return Fails, "starts at " + showTime(a.StartsAt)
	case len(a.Grants) == 0:
		return Neutral, "does not grant it"
	}
	var lacking []string
	for _, grant := range a.Grants {
		failed := needs(grant.FailedWhen, grant.FailedWith)
		if failed == "" {
			return Grants, strings.TrimSuffix("grants it, given "+needs(grant.When, grant.With), ", given ")
		}
		if !slices.Contains(lacking, failed) {
			lacking = append(lacking, failed)
		}
	}
	return Fails, "needs " + strings.Join(lacking, ", or ")
}

func needs(conditions, roles []string) string {
	var all []string
	for _, condition := range conditions {
		all = append(all, "condition "+condition)
	}
	for _, role := range roles {
		all = append(all, "role "+role)
	}
	return strings.Join(all, " and ")
}

// Rights words the notation of a right, such as "doc:read when own+open unless locked".
var Rights = strings.NewReplacer(" when ", " if ", "+", " and ")
