package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func newExplainCommand(a *app) *cobra.Command {
	var credential string
	cmd := operation[authz.Explanation]{
		use:   "explain TENANT PRINCIPAL PERMISSION [SCOPE]",
		short: "Show why a principal does or does not hold a permission",
		long: `Draw the path from the tenant's root down to a scope, with the principal's
assignments on it and what became of each. The exit code is that of "check".`,
		example: `  postern explain 1 user:ned miner:reboot miner:103`,
		do:      func(ctx context.Context, c call) (authz.Explanation, error) { return explain(ctx, c, credential) },
		draw:    drawExplanation,
		denied:  func(e authz.Explanation) bool { return !e.Allowed },
	}.command(a)
	cmd.Flags().StringVar(&credential, "credential", "", "explain for the bearer of the principal's API key with this `id`")
	return cmd
}

func explain(ctx context.Context, c call, credential string) (authz.Explanation, error) {
	if err := requirePermission(ctx, c); err != nil {
		return authz.Explanation{}, err
	}
	principal := c.args["PRINCIPAL"]
	if credential == "" {
		return c.Explain(ctx, c.tenant, principal, c.args["PERMISSION"], c.args["SCOPE"])
	}
	e, err := c.ExplainCredential(ctx, c.tenant, credential, c.args["PERMISSION"], c.args["SCOPE"])
	if err == nil && e.Principal != principal {
		err = fmt.Errorf("that credential belongs to %s, not to %s", e.Principal, principal)
	}
	return e, err
}

var reasons = map[string]string{
	"granted":             "a role grants it",
	"no_grant":            "no role on the path grants it",
	"narrowed":            "the role that grants it is narrowed away",
	"expired":             "the assignment that grants it has expired",
	"pending":             "the assignment that grants it has not started",
	"condition":           "what the grant needs is not met",
	"credential":          "the credential lacks the permission, or is no longer valid",
	"limit":               "a limit of the credential blocks it",
	"disabled":            "the principal is disabled",
	"undeclared_service":  "the model does not declare the service",
	"malformed_principal": "the principal is malformed; write user:ID, group:NAME, service:NAME, authenticated or anyone",
	"unknown_principal":   "the principal holds no role of its own in this tenant",
	"malformed_scope":     "the scope is malformed; write RESOURCE:KEY",
	"unknown_tenant":      "the tenant does not exist",
	"unknown_scope":       "the tenant has no such scope; one is RESOURCE:KEY, for a resource of the model, or is left out for the whole tenant",
}

func wordReason(reason string) string { return cmp.Or(reasons[reason], reason) }

func drawExplanation(p *page, e authz.Explanation) {
	p.line("%s: %s, %s at %s", verdictOf(e.Allowed), e.Principal, e.Permission, place(e.Scope))
	if e.Limit != "" {
		p.line("reason: %s: %s", wordReason(e.Reason), e.Limit)
	} else {
		p.line("reason: %s", wordReason(e.Reason))
	}
	if e.Through != "" {
		p.line("through: a linked %s", e.Through)
	}
	if len(e.Holders) == 0 {
		return
	}
	p.line("holders: %s", strings.Join(e.Holders, ", "))
	p.line("")
	p.line("tenant %s", e.Tenant)

	indent, scope := "", ""
	for depth := 0; ; depth++ {
		var branches []string
		for _, assignment := range e.Assignments {
			if assignment.Scope == scope {
				branches = append(branches, wordAssignment(assignment))
			}
		}
		deeper := depth < len(e.Path)
		if deeper {
			scope = e.Path[depth]
			branches = append(branches, scope)
		}
		for i, branch := range branches {
			if i < len(branches)-1 {
				p.line("%s├─ %s", indent, branch)
			} else {
				p.line("%s└─ %s", indent, branch)
			}
		}
		if !deeper {
			return
		}
		indent += "   "
	}
}

func wordAssignment(a authz.ExplainedAssignment) string {
	who := a.Principal + " is " + a.Role
	if a.Platform {
		who += " (platform)"
	}
	if a.Source != "" {
		who += " (from " + a.Source + ")"
	}
	if a.Narrows {
		who += " (narrows)"
	}
	switch {
	case a.Status == "narrowed":
		return "✗ " + who + ": narrowed away"
	case a.Status == "expired":
		return "✗ " + who + ": expired at " + showTime(a.ExpiresAt)
	case a.Status == "pending":
		return "✗ " + who + ": starts at " + showTime(a.StartsAt)
	case len(a.Grants) == 0:
		return "· " + who + ": does not grant it"
	}
	var lacking []string
	for _, grant := range a.Grants {
		failed := wordNeeds(grant.FailedWhen, grant.FailedWith)
		if failed == "" {
			return strings.TrimSuffix("✓ "+who+": grants it, given "+wordNeeds(grant.When, grant.With), ", given ")
		}
		if !slices.Contains(lacking, failed) {
			lacking = append(lacking, failed)
		}
	}
	return "✗ " + who + ": needs " + strings.Join(lacking, ", or ")
}

func wordNeeds(conditions, roles []string) string {
	var needs []string
	for _, condition := range conditions {
		needs = append(needs, "condition "+condition)
	}
	for _, role := range roles {
		needs = append(needs, "role "+role)
	}
	return strings.Join(needs, " and ")
}
