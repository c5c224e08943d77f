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
//
// Use one gate for each root router, and keep these in mind:
//
//   - Put chi's middleware inside the router, with Use: CleanPath and GetHead panic outside any chi router.
//     Whatever path they leave, the handler that runs has passed its own rule.
//   - A route that is registered after the first request could be reached ungated, by a rewritten path.
//   - A wildcard is unescaped, as in net/http: for /sites/icu%3A1, the gate and the handler both get icu:1.
//     So does a sub-router's middleware, unless the path has an escaped slash or the router is mounted in another.
//   - The result of [Protect] may be mounted in another chi router, whose own routes are not gated.
//   - For a subtree that is not a chi router, use g.Handle(r, "/debug/*", …) rather than Mount.
//   - Middleware that answers by itself, as for a CORS preflight, is not gated. PageRoute and RouteHeaders do so
//     with a handler of yours, so give them the result of a Protect. Nor are NotFound and MethodNotAllowed gated.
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
