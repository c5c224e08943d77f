// Package server is the HTTP API of the fleet example. Each route declares its
// rule, and no handler filters rows: the policies do that.
package server

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/httpgate"
	"github.com/postern-authz/postern/examples/fleet/access"
	"github.com/postern-authz/postern/examples/fleet/store"
)

// New returns the API, which takes API keys as bearer tokens.
func New(ctx context.Context, client *authz.Client, logger *slog.Logger) (http.Handler, error) {
	a := &api{client: client, queries: store.New(client.DB())}
	g := httpgate.New(gate.New(client, gate.Config{Logger: logger}), httpgate.Config{Authenticate: httpgate.Bearer(client)})
	mux := http.NewServeMux()
	id := httpgate.PathValue("id")

	g.HandleFunc(mux, "GET /health", gate.Public(), health)
	g.HandleFunc(mux, "GET /me", gate.Authenticated(), me)
	g.HandleFunc(mux, "GET /sites", gate.Require(access.PermSiteRead).Somewhere(), a.listSites)
	g.HandleFunc(mux, "POST /sites/{id}/miners", gate.Require(access.PermMinerCreate).At("site", id), a.createMiner)
	g.HandleFunc(mux, "DELETE /sites/{id}/roles/{role}/{user}", gate.Require(access.PermAuthzAssign).At("site", id), a.revoke)
	g.HandleFunc(mux, "GET /miners", gate.Require(access.PermMinerRead).Somewhere(), a.listMiners)
	g.HandleFunc(mux, "GET /miners/{id}", gate.Require(access.PermMinerRead).At("miner", id), a.showMiner)
	g.HandleFunc(mux, "POST /miners/{id}/reboot", gate.Require(access.PermMinerReboot).At("miner", id), reboot)
	// The column needs miner:set_pool as well. That is left to the database, to show it refusing.
	g.HandleFunc(mux, "PUT /miners/{id}/pool", gate.Require(access.PermMinerUpdate).At("miner", id), a.setPool)

	if err := g.Verify(ctx); err != nil {
		return nil, fmt.Errorf("check the routes:\n%w", err)
	}
	return g.Protect(mux), nil
}
