package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func newWhoCanCommand(a *app) *cobra.Command {
	var groups bool
	cmd := operation[[]authz.Holder]{
		use:   "who-can TENANT PERMISSION [SCOPE]",
		short: "List who holds a permission",
		long: `List the users and services who hold a permission at a scope, with groups
expanded, and "authenticated" or "anyone" where all do.`,
		example: `  postern who-can 1 miner:reboot miner:102`,
		do: func(ctx context.Context, c call) ([]authz.Holder, error) {
			if err := requirePermission(ctx, c); err != nil {
				return nil, err
			}
			if err := requireScope(ctx, c, "anyone"); err != nil {
				return nil, err
			}
			list := c.WhoCan
			if groups {
				list = c.WhoCanUnexpanded
			}
			holders, err := list(ctx, c.tenant, c.args["PERMISSION"], c.args["SCOPE"])
			return append([]authz.Holder{}, holders...), err
		},
		draw: tableOf([]string{"PRINCIPAL", "ROLES"}, func(h authz.Holder) []string {
			return []string{h.Principal, strings.Join(h.Roles, ", ")}
		}),
	}.command(a)
	cmd.Flags().BoolVar(&groups, "groups", false, "list a group that holds the permission in place of its members")
	return cmd
}
