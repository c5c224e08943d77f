package chigate

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"
)

// latecomers is an httpgate.Mux that names only the routes which were registered after the first request.
type latecomers struct {
	*chi.Mux
	sealed map[string]bool
	mounts map[string]chi.Routes
}

func mountsOf(routes chi.Routes, prefix string, mounts map[string]chi.Routes) map[string]chi.Routes {
	for _, route := range routes.Routes() {
		if route.SubRoutes != nil {
			mounts[prefix+route.Pattern] = route.SubRoutes
			mountsOf(route.SubRoutes, prefix+route.Pattern, mounts)
		}
	}
	return mounts
}

func (l latecomers) Handler(r *http.Request) (http.Handler, string) {
	method, path := r.Method, cmp.Or(r.URL.RawPath, r.URL.Path, "/")
	if outer := chi.RouteContext(r.Context()); outer != nil {
		// Inside another chi router, these are what chi routes by.
		method, path = cmp.Or(outer.RouteMethod, method), cmp.Or(outer.RoutePath, path)
	}
	return l.Mux, l.find(l.Mux, "", method, path)
}

// find returns "" unless the request leads to a latecomer.
func (l latecomers) find(routes chi.Routes, prefix, method, path string) string {
	search := chi.NewRouteContext()
	if routes.Find(search, method, path) == "" {
		return ""
	}
	for _, pattern := range search.RoutePatterns {
		if prefix += pattern; l.sealed[method+" "+prefix] {
			return ""
		}
	}
	// Find stops at the bare path of a mount, from which chi goes on to the sub-router's "/".
	if mount := strings.TrimSuffix(prefix, "/") + "/*"; l.mounts[mount] != nil {
		return l.find(l.mounts[mount], mount, method, "/")
	}
	return method + " " + prefix
}
