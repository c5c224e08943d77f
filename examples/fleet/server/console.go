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
	// This runs as the caller, so it gives only the names of rows that they may read.
	lookUp := func(ctx context.Context, params store.ListNamesParams) (map[string]string, error) {
		rows, err := store.New(client.DB()).ListNames(ctx, params)
		names := map[string]string{}
		for _, row := range rows {
			names[row.Reference] = row.Name
		}
		return names, err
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
