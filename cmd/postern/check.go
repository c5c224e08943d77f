package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
)

func newCheckCommand(a *app) *cobra.Command {
	var credential string
	cmd := operation[authz.Decision]{
		use:   "check TENANT PRINCIPAL PERMISSION [SCOPE]",
		short: "Ask whether a principal holds a permission",
		long: `Ask whether a principal holds a permission at a scope, or at the tenant's root.
It works as the owner or as the app role.

Exit code 0 is allowed and 1 is denied. An unknown tenant or scope is denied. A
permission that is not in the catalog is an error, 2.`,
		example: `  postern check 1 user:tom miner:reboot miner:101
  postern check 1 user:ada site:create`,
		do: func(ctx context.Context, c call) (authz.Decision, error) { return decide(ctx, c, credential) },
		draw: func(p *page, decision authz.Decision) {
			if decision.Limit != "" {
				p.line("denied by %s", decision.Limit)
				return
			}
			p.line("%s", verdictOf(decision.Allowed))
		},
		denied: func(decision authz.Decision) bool { return !decision.Allowed },
	}.command(a)
	cmd.Flags().StringVar(&credential, "credential", "", "ask for the bearer of the principal's API key with this `id`")
	return cmd
}

func decide(ctx context.Context, c call, credential string) (authz.Decision, error) {
	verdict, err := c.queries.Check(ctx, db.CheckParams{
		Tenant: &c.tenant, Principal: c.args["PRINCIPAL"], Credential: credential,
		Permission: c.args["PERMISSION"], Scope: c.args["SCOPE"],
	})
	if err != nil || verdict == "allowed" || verdict == "denied" {
		return authz.Decision{Allowed: err == nil && verdict == "allowed"}, err
	}
	return authz.Decision{Limit: verdict}, nil
}

// requirePermission turns a typo into an error, where the database would only
// find that nobody holds it.
func requirePermission(ctx context.Context, c call) error {
	_, err := c.queries.Check(ctx, db.CheckParams{Tenant: &c.tenant, Principal: "anyone", Permission: c.args["PERMISSION"]})
	return err
}

func verdictOf(allowed bool) string {
	if allowed {
		return "allowed"
	}
	return "denied"
}
