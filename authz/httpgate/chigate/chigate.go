// Package chigate lets an [httpgate.Gate] see into a chi router, with its
// groups, sub-routers and mounts. Register each route with the gate's Handle,
// and call both functions once all are registered.
//
//	router.Route("/miners", func(r chi.Router) {
//		g.Handle(r, "GET /{id}", gate.Require("miner:read").At("miner", httpgate.PathValue("id")), show)
//	})
//	if err := chigate.Verify(ctx, g, router); err != nil {
//		return err
//	}
//	return http.ListenAndServe(address, chigate.Protect(g, router))
package chigate

import (
	"context"
	"net/http"
	"sync"

	"github.com/go-chi/chi/v5"

	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/httpgate"
)

// Verify is [httpgate.Gate.Verify] for every route that the router serves.
func Verify(ctx context.Context, g *httpgate.Gate, router *chi.Mux) error {
	return g.Verify(ctx, routesOf(router)...)
}

// Rules is [httpgate.Gate.Rules] for every route that the router serves.
func Rules(g *httpgate.Gate, router *chi.Mux) []gate.Entry { return g.Rules(routesOf(router)...) }

func routesOf(router *chi.Mux) (routes []httpgate.Route) {
	for _, at := range endpointsOf(router, "") {
		routes = append(routes, httpgate.Route{Pattern: at.String(), Handler: innermost(at.handler)})
	}
	return routes
}

// Protect is [httpgate.Gate.Protect] for chi. It puts the gate on each of the router's
// handlers, so the router's middleware may rewrite a request as it likes. Register
// every route before the first request.
func Protect(g *httpgate.Gate, router *chi.Mux) http.Handler {
	seal(g, router)
	return &protected{Mux: router, serve: sync.OnceValue(func() http.Handler {
		return g.Protect(latecomers{router, seal(g, router), mountsOf(router, "", map[string]chi.Routes{})})
	})}
}

// protected is a router still, so that one in which it is mounted can see its routes.
type protected struct {
	*chi.Mux
	serve func() http.Handler
}

func (p *protected) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.serve().ServeHTTP(w, withPlainPath(r))
}
