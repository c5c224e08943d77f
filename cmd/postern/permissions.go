package main

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func newPermissionsCommand(a *app) *cobra.Command {
	return operation[[]authz.Permission]{
		use:   "permissions [TENANT PRINCIPAL [SCOPE]]",
		short: "List the catalog, or all that a principal may do at a scope",
		example: `  postern permissions
  postern permissions 1 user:tom site:11`,
		do: listPermissions,
		draw: tableOf([]string{"PERMISSION", "BIT", "DESCRIPTION"}, func(p authz.Permission) []string {
			return []string{p.Name, strconv.Itoa(p.Bit), p.Description}
		}),
	}.command(a)
}

func listPermissions(ctx context.Context, c call) ([]authz.Permission, error) {
	known, err := readCatalog(ctx, c.queries)
	if err != nil || c.tenant == "" {
		return known.Permissions, err
	}
	if err := requireScope(ctx, c, c.args["PRINCIPAL"]); err != nil {
		return nil, err
	}
	held, err := c.ListPermissions(ctx, c.tenant, c.args["PRINCIPAL"], c.args["SCOPE"])
	return slices.DeleteFunc(known.Permissions, func(p authz.Permission) bool { return !slices.Contains(held, p.Name) }), err
}

// requireScope keeps a typo from passing for a list that is empty.
func requireScope(ctx context.Context, c call, principal string) error {
	e, err := c.Explain(ctx, c.tenant, principal, "authz:inspect", c.args["SCOPE"])
	if err == nil && slices.Contains([]string{"unknown_tenant", "unknown_scope", "malformed_principal"}, e.Reason) {
		return errors.New(wordReason(e.Reason))
	}
	return err
}
