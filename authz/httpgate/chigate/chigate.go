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
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/postern-authz/postern/authz/httpgate"
)

// Verify is [httpgate.Gate.Verify] for every route that the router serves.
func Verify(ctx context.Context, g *httpgate.Gate, router *chi.Mux) error {
	var routes []httpgate.Route
	for at, handler := range newIndex(router).handlers {
		routes = append(routes, httpgate.Route{Pattern: at.String(), Handler: handler})
	}
	return g.Verify(ctx, routes...)
}

// Protect is [httpgate.Gate.Protect] for chi. It looks the request up as it
// arrives, so middleware that changes the path or the method belongs around
// the result, not inside the router.
func Protect(g *httpgate.Gate, router *chi.Mux) http.Handler { return g.Protect(newIndex(router)) }

// endpoint has the patterns of each level joined as they are, as in "/miners/*/{id}".
type endpoint struct{ method, pattern string }

func (e endpoint) String() string { return e.method + " " + strings.ReplaceAll(e.pattern, "/*/", "/") }

// index is a router with its handlers listed.
type index struct {
	*chi.Mux
	handlers map[endpoint]http.Handler
	mounts   map[string]chi.Routes
	methods  map[string]bool
}

func newIndex(router *chi.Mux) *index {
	x := &index{router, map[endpoint]http.Handler{}, map[string]chi.Routes{}, map[string]bool{}}
	x.add(router, "")
	return x
}

// add does what chi.Walk does, but also finds a handler that shares its pattern with a mount.
func (x *index) add(routes chi.Routes, prefix string) {
	for _, route := range routes.Routes() {
		pattern := prefix + route.Pattern
		if route.SubRoutes != nil {
			x.mounts[pattern] = route.SubRoutes
			x.add(route.SubRoutes, pattern)
		}
		for method, handler := range route.Handlers {
			if chain, ok := handler.(*chi.ChainHandler); ok {
				handler = chain.Endpoint
			}
			if method != "*" {
				x.handlers[endpoint{method, pattern}] = handler
				x.methods[method] = true
			}
		}
	}
}

// Handler implements [httpgate.Mux]. For a route that came after the index, the handler is nil.
func (x *index) Handler(r *http.Request) (http.Handler, string) {
	method, path := r.Method, cmp.Or(r.URL.RawPath, r.URL.Path, "/")
	if outer := chi.RouteContext(r.Context()); outer != nil {
		// Inside another chi router, these are what chi routes by.
		method, path = cmp.Or(outer.RouteMethod, method), cmp.Or(outer.RoutePath, path)
	}
	if at, ok := x.find(x.Mux, "", method, path); ok {
		return x.handlers[at], at.String()
	}
	allowed := slices.DeleteFunc(slices.Sorted(maps.Keys(x.methods)), func(method string) bool {
		_, ok := x.find(x.Mux, "", method, path)
		return !ok
	})
	if len(allowed) == 0 {
		return x.NotFoundHandler(), ""
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		x.MethodNotAllowedHandler().ServeHTTP(w, r)
	}), ""
}

func (x *index) find(routes chi.Routes, prefix, method, path string) (endpoint, bool) {
	search := chi.NewRouteContext()
	found := routes.Find(search, method, path) != ""
	at := endpoint{method, prefix}
	for _, pattern := range search.RoutePatterns {
		at.pattern += pattern
		if x.handlers[at] != nil {
			return at, true
		}
	}
	// Find stops at the bare path of a mount, from which chi goes on to the sub-router's "/".
	mount := strings.TrimSuffix(at.pattern, "/") + "/*"
	if inner := x.mounts[mount]; found && inner != nil {
		return x.find(inner, mount, method, "/")
	}
	return at, found
}
