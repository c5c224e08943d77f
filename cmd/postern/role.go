package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func newRoleCommand(a *app) *cobra.Command {
	return parentCommand("role", "List roles, and manage a tenant's custom ones",
		change{
			use:     "create TENANT ROLE [PERMISSION...]",
			short:   "Create a custom role from permissions and wildcards",
			example: `  postern role create 1 mechanic site:read 'miner:*'`,
			do: func(ctx context.Context, c call) error {
				return c.CreateRole(ctx, c.tenant, c.args["ROLE"], strings.Fields(c.args["PERMISSION"]))
			},
			done: "Created role {ROLE} {WHERE}.",
		}.command(a),
		change{
			use:     "update TENANT ROLE PERMISSION...",
			short:   "Replace a custom role's permissions, for all who hold it",
			example: `  postern role update 1 mechanic miner:read miner:reboot`,
			do: func(ctx context.Context, c call) error {
				return c.UpdateRole(ctx, c.tenant, c.args["ROLE"], strings.Fields(c.args["PERMISSION"]))
			},
			done: "Updated role {ROLE} {WHERE}.",
		}.command(a),
		change{
			use:     "delete TENANT ROLE",
			short:   "Delete a custom role that nobody holds",
			example: `  postern role delete 1 mechanic`,
			do:      func(ctx context.Context, c call) error { return c.DeleteRole(ctx, c.tenant, c.args["ROLE"]) },
			done:    "Deleted role {ROLE} {WHERE}.",
		}.command(a),
		operation[[]authz.Role]{
			use:     "list TENANT",
			short:   "List the built-in roles and the tenant's own",
			example: `  postern role list 1`,
			do:      func(ctx context.Context, c call) ([]authz.Role, error) { return listRoles(ctx, c.Admin, c.tenant) },
			draw: tableOf([]string{"ROLE", "BUILT IN", "LEVEL", "PERMISSIONS"}, func(r authz.Role) []string {
				return []string{r.Name, strconv.FormatBool(r.BuiltIn), strconv.Itoa(r.Level), strings.Join(r.Permissions, " ")}
			}),
		}.command(a))
}

func listRoles(ctx context.Context, admin *authz.Admin, tenant string) ([]authz.Role, error) {
	return allPages(func(page authz.Page) (authz.List[authz.Role], error) { return admin.ListRoles(ctx, tenant, page) })
}
