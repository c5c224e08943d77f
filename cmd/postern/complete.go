package main

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
)

// A person is waiting at the prompt.
const completionTimeout = 2 * time.Second

func completeDocument(_ *cobra.Command, args []string, _ string) ([]cobra.Completion, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return []cobra.Completion{"yaml", "yml", "json"}, cobra.ShellCompDirectiveFilterFileExt
}

// completeArgument offers the database's permissions or roles. Any failure only
// leaves less to offer.
func (a *app) completeArgument(ctx context.Context, parameters signature, args []string) []cobra.Completion {
	next, _ := parameters.at(len(args))
	if next.name != "PERMISSION" && next.name != "ROLE" {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	pool, err := a.connect(ctx)
	if err != nil {
		return nil
	}
	defer pool.Close()
	known, err := readCatalog(ctx, db.New(pool))
	if err != nil {
		return nil
	}

	var offers []cobra.Completion
	if next.name == "PERMISSION" {
		for _, permission := range known.Permissions {
			offers = append(offers, offer(permission.Name, permission.Description))
		}
		return offers
	}
	if parameters[0].name == "TENANT" {
		roles, _ := listRoles(ctx, authz.NewAdmin(pool), args[0])
		for _, role := range roles {
			offers = append(offers, offer(role.Name, role.Description))
		}
	}
	if offers == nil {
		// The app role, with no identity, may know only the built-in roles.
		return slices.Sorted(maps.Keys(known.Roles))
	}
	return offers
}

func offer(name, description string) cobra.Completion {
	if description == "" {
		return escape(name)
	}
	return cobra.CompletionWithDesc(escape(name), escape(description))
}

// catalog is what the owner and the app role may both know of the model.
type catalog struct {
	Permissions []authz.Permission  `json:"permissions"`
	Roles       map[string]struct{} `json:"roles"`
}

func readCatalog(ctx context.Context, queries *db.Queries) (known catalog, err error) {
	encoded, err := queries.Catalog(ctx)
	if err == nil {
		err = json.Unmarshal(encoded, &known)
	}
	return known, err
}
