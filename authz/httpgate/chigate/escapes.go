package chigate

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-chi/chi/v5"
)

type originalURLKey struct{}

// withPlainPath makes chi route by the unescaped path, so that middleware reads the same keys as
// the gate will. That cannot be done for an escaped slash, which would become a separator.
func withPlainPath(r *http.Request) *http.Request {
	if r.URL.RawPath == "" || strings.Count(r.URL.RawPath, "/") != strings.Count(r.URL.Path, "/") || chi.RouteContext(r.Context()) != nil {
		return r
	}
	r = r.Clone(context.WithValue(r.Context(), originalURLKey{}, r.URL))
	r.URL.RawPath = ""
	return r
}

// withOriginalPath undoes that for the handler, which may be a proxy.
func withOriginalPath(r *http.Request) *http.Request {
	if original, ok := r.Context().Value(originalURLKey{}).(*url.URL); ok && original.Path == r.URL.Path {
		r = r.Clone(r.Context())
		r.URL.RawPath = original.RawPath
	}
	return r
}

// unescapeWildcards does as net/http does, where chi has routed by the raw path and left them as they are.
func unescapeWildcards(r *http.Request) {
	route := chi.RouteContext(r.Context())
	if route == nil || r.URL.RawPath == "" {
		return
	}
	for i, key := range route.URLParams.Keys {
		// Middleware may have routed by the plain path, whose values must not be unescaped again.
		if value := route.URLParams.Values[i]; !strings.Contains(r.URL.Path, value) {
			if plain, err := url.PathUnescape(value); err == nil {
				route.URLParams.Values[i] = plain
			}
		}
		r.SetPathValue(key, route.URLParams.Values[i])
	}
}
