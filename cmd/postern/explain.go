package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/ui/wording"
)

func newExplainCommand(a *app) *cobra.Command {
	var credential, query string
	cmd := operation[authz.Explanation]{
		use:   "explain TENANT PRINCIPAL PERMISSION [SCOPE]",
		short: "Show why a principal does or does not hold a permission",
		long: `Draw the path from the tenant's root down to a scope, with the principal's
assignments on it and what became of each. The exit code is that of "check".
✓ grants the permission, ✗ is narrowed away, out of its time or short of a condition,
and · counts but does not grant it.

With --query in place of a permission, say for each protected table of a statement
how many rows the principal may read, and why not more. The statement is not run.
For that, connect as the owner.`,
		example: `  postern explain 1 user:ned miner:reboot miner:103
  postern explain 1 user:ned --query 'SELECT id FROM miners'`,
		do:     func(ctx context.Context, c call) (authz.Explanation, error) { return explain(ctx, c, credential) },
		draw:   drawExplanation,
		denied: func(e authz.Explanation) bool { return !e.Allowed },
	}.command(a)
	cmd.Flags().StringVar(&credential, "credential", "", "explain for the bearer of the principal's API key with this `id`")
	cmd.Flags().StringVar(&query, "query", "", "explain which rows this `SQL` statement can read")
	cmd.MarkFlagsMutuallyExclusive("query", "as")
	explainPermission := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("query") {
			return a.explainQuery(cmd, args, query, credential)
		}
		return explainPermission(cmd, args)
	}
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

func wordReason(reason string) string { return cmp.Or(wording.Reasons[reason], reason) }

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
	drawIdleRows(p, e.IdleRows)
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
	mark, words := wording.Outcome(a, showTime)
	return mark + " " + who + ": " + words
}

func drawIdleRows(p *page, rows []authz.IdleRow) {
	for _, row := range rows {
		p.line("note: a row of %s (%s) gives nothing, since %s", row.Table, row.Source, row.Reason)
	}
}
