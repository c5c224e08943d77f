package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func newMemberCommand(a *app) *cobra.Command {
	return parentCommand("member", "Add, remove and list the members of groups",
		change{
			use:     "add TENANT MEMBER GROUP",
			short:   "Put a user, service or group into a group, which needs no creating",
			example: `  postern member add 1 user:tom group:ops`,
			do: func(ctx context.Context, c call) error {
				return c.AddMember(ctx, c.tenant, c.args["MEMBER"], c.args["GROUP"])
			},
			done: "{MEMBER} is now in {GROUP} {WHERE}.",
		}.command(a),
		change{
			use:     "remove TENANT MEMBER GROUP",
			short:   "Take a member out of a group",
			example: `  postern member remove 1 user:tom group:ops`,
			do: func(ctx context.Context, c call) error {
				return c.RemoveMember(ctx, c.tenant, c.args["MEMBER"], c.args["GROUP"])
			},
			done:  "Took {MEMBER} out of {GROUP} {WHERE}.",
			idle:  "{MEMBER} is no direct member of {GROUP} {WHERE}.",
			loser: "MEMBER",
		}.command(a),
		operation[[]string]{
			use:     "list TENANT GROUP",
			short:   "List a group's direct members",
			example: `  postern member list 1 group:ops`,
			do: func(ctx context.Context, c call) ([]string, error) {
				return allPages(func(page authz.Page) (authz.List[string], error) {
					return c.ListMembers(ctx, c.tenant, c.args["GROUP"], page)
				})
			},
			draw: drawLines,
		}.command(a))
}

func newPrincipalCommand(a *app) *cobra.Command {
	return parentCommand("principal", "Disable, enable and remove principals",
		change{
			use:   "disable TENANT PRINCIPAL",
			short: "Leave a user or service only what anyone holds, and stop their keys",
			example: `  postern principal disable 1 user:tom
  postern principal disable --platform user:tom`,
			platform: true,
			do:       func(ctx context.Context, c call) error { return c.DisablePrincipal(ctx, c.tenant, c.args["PRINCIPAL"]) },
			done:     "Disabled {PRINCIPAL} {WHERE}.",
			idle:     "{PRINCIPAL} is disabled already {WHERE}.",
		}.command(a),
		change{
			use:      "enable TENANT PRINCIPAL",
			short:    `Undo "principal disable"`,
			example:  `  postern principal enable 1 user:tom`,
			platform: true,
			do:       func(ctx context.Context, c call) error { return c.EnablePrincipal(ctx, c.tenant, c.args["PRINCIPAL"]) },
			done:     "Enabled {PRINCIPAL} {WHERE}.",
			idle:     "{PRINCIPAL} is not disabled {WHERE}.",
		}.command(a),
		change{
			use:     "remove TENANT PRINCIPAL",
			short:   "End all of a principal's assignments, memberships and keys in a tenant",
			example: `  postern principal remove 1 user:tom`,
			do:      func(ctx context.Context, c call) error { return c.RemovePrincipal(ctx, c.tenant, c.args["PRINCIPAL"]) },
			done:    "Removed {PRINCIPAL} {WHERE}.",
			idle:    "{PRINCIPAL} has no assignment, group or key {WHERE}.",
		}.command(a))
}
