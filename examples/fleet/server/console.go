package server

import (
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/console"
	"github.com/postern-authz/postern/examples/fleet/store"
)

// Console returns Postern's console with Fleet's names and colours. Its caller puts it behind a login.
func Console(client *authz.Client) (http.Handler, error) {
	// The service reads the names of people, regions and sites in the caller's tenant. A miner's is for those who may read it.
	lookUp := func(ctx context.Context, params store.ListNamesParams) (map[string]string, error) {
		caller, _ := authz.IdentityFrom(ctx)
		names := map[string]string{}
		for _, reader := range []authz.Identity{{Tenant: caller.Tenant, Principal: "service:directory"}, caller} {
			rows, err := store.New(client.DB()).ListNames(authz.WithIdentity(ctx, reader), params)
			if err != nil {
				return nil, err
			}
			for _, row := range rows {
				names[row.Reference] = row.Name
			}
		}
		return names, nil
	}
	return console.New(client, console.Config{
		Title: "Fleet",
		Home:  "/login",
		Light: console.Palette{Accent: "#0b6e6e"},
		Dark:  console.Palette{Accent: "#5fd0c5"},
		Names: func(ctx context.Context, references []string) (map[string]string, error) {
			return lookUp(ctx, store.ListNamesParams{Wanted: references})
		},
		Search: func(ctx context.Context, text string) ([]string, error) {
			names, err := lookUp(ctx, store.ListNamesParams{Search: text})
			return slices.Sorted(maps.Keys(names)), err
		},
	})
}
