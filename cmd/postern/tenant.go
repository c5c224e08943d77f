package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func newTenantCommand(a *app) *cobra.Command {
	var confirmed bool
	remove := change{
		use:     "delete TENANT",
		short:   "Delete a tenant that has no table, with all of its access",
		example: `  postern tenant delete acme --yes`,
		do: func(ctx context.Context, c call) error {
			if !confirmed {
				return errors.New("this deletes the tenant's scopes, roles, assignments and credentials; pass --yes to go ahead")
			}
			return c.DeleteTenant(ctx, c.tenant)
		},
		done: "Deleted tenant {TENANT}.",
		idle: "there is no tenant {TENANT}.",
	}.command(a)
	remove.Flags().BoolVar(&confirmed, "yes", false, "confirm the deletion")

	return parentCommand("tenant", "Create, delete and list tenants",
		change{
			use:   "create TENANT [OWNER]",
			short: "Create a tenant, and give its owner the keep_one roles",
			long: `Create a tenant, and give its owner the keep_one roles. With a tenant table,
inserting the row creates the tenant, and this only gives it an owner.`,
			example: `  postern tenant create acme user:ana`,
			do:      func(ctx context.Context, c call) error { return c.CreateTenant(ctx, c.tenant, c.args["OWNER"]) },
			done:    "Tenant {TENANT} is ready.",
		}.command(a),
		remove,
		operation[[]string]{
			use:     "list PRINCIPAL",
			short:   "List the tenants where a principal has a live assignment or a group",
			example: `  postern tenant list user:ana`,
			do: func(ctx context.Context, c call) ([]string, error) {
				return allPages(func(page authz.Page) (authz.List[string], error) {
					return c.ListTenants(ctx, c.args["PRINCIPAL"], page)
				})
			},
			draw: drawLines,
		}.command(a))
}

func newScopeCommand(a *app) *cobra.Command {
	return parentCommand("scope", "Create and delete scopes of resources that have no table",
		change{
			use:   "create TENANT SCOPE [PARENT]",
			short: "Create a scope under a parent, or under the root",
			example: `  postern scope create 1 report:annual
  postern scope create 1 report:oslo site:11`,
			do: func(ctx context.Context, c call) error {
				return c.CreateScope(ctx, c.tenant, c.args["SCOPE"], c.args["PARENT"])
			},
			done: "Created {SCOPE} {WHERE}.",
		}.command(a),
		change{
			use:     "delete TENANT SCOPE",
			short:   "Delete an empty scope, and end its assignments",
			example: `  postern scope delete 1 report:annual`,
			do:      func(ctx context.Context, c call) error { return c.DeleteScope(ctx, c.tenant, c.args["SCOPE"]) },
			done:    "Deleted {SCOPE} {WHERE}.",
			idle:    "there is no {SCOPE} {WHERE}.",
		}.command(a))
}
