package chigate

import (
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/postern-authz/postern/authz/httpgate"
)

// endpoint is a handler, and where it is registered.
type endpoint struct {
	router chi.Router
	// prefix has the patterns of the levels above joined as they are, as in "/sites/*/miners/*".
	method, prefix, pattern string
	handler                 http.Handler
}

func (e endpoint) String() string {
	return e.method + " " + strings.ReplaceAll(e.prefix+e.pattern, "/*/", "/")
}

var methods = []string{
	http.MethodConnect, http.MethodDelete, http.MethodGet, http.MethodHead, http.MethodOptions,
	http.MethodPatch, http.MethodPost, http.MethodPut, "QUERY", http.MethodTrace,
}

// endpointsOf does what chi.Walk does, but also finds a handler that shares its pattern with a mount.
func endpointsOf(router chi.Router, prefix string) (all []endpoint) {
	for _, route := range router.Routes() {
		if inner, ok := route.SubRoutes.(chi.Router); ok {
			all = append(all, endpointsOf(inner, prefix+route.Pattern)...)
		} else if route.SubRoutes != nil {
			// Nothing can be registered with this one, so it counts as a single handler.
			for _, method := range methods {
				all = append(all, endpoint{router, method, prefix, route.Pattern, route.Handlers["*"]})
			}
			continue
		}
		for method, handler := range route.Handlers {
			if method != "*" {
				all = append(all, endpoint{router, method, prefix, route.Pattern, handler})
			}
		}
	}
	return all
}

// innermost returns the handler that was registered.
func innermost(handler http.Handler) http.Handler {
	for {
		switch wrapper := handler.(type) {
		case *sealed:
			handler = wrapper.handler
		case *chi.ChainHandler:
			handler = wrapper.Endpoint
		default:
			return handler
		}
	}
}

// seal registers each handler anew, behind the gate. It returns each one's method, a space, and its whole pattern.
func seal(g *httpgate.Gate, router *chi.Mux) map[string]bool {
	all, known := endpointsOf(router, ""), map[string]bool{}
	for _, at := range all {
		known[at.method+" "+at.prefix+at.pattern] = true
	}
	for _, at := range all {
		if _, done := at.handler.(*sealed); done {
			continue
		}
		replacement := &sealed{handler: at.handler, gated: g.Protect(only(at))}
		at.router.Method(at.method, at.pattern, replacement)

		// Mount also registers a plain handler at these two, which chi does not list.
		if mount, isWild := strings.CutSuffix(at.pattern, "/*"); isWild && isMount(innermost(at.handler)) {
			for _, bare := range []string{mount, mount + "/"} {
				if _, isTaken := known[at.method+" "+at.prefix+bare]; bare != "" && !isTaken {
					at.router.Method(at.method, bare, replacement)
					known[at.method+" "+at.prefix+bare] = true
				}
			}
		}
	}
	return known
}

// isMount reports whether a handler may be the function that Mount registers. None that has a rule is.
func isMount(handler http.Handler) bool {
	_, isFunction := handler.(http.HandlerFunc)
	return isFunction
}

// only is an [httpgate.Mux] of one endpoint.
type only endpoint

func (o only) Handler(*http.Request) (http.Handler, string) {
	return innermost(o.handler), endpoint(o).String()
}

func (o only) ServeHTTP(w http.ResponseWriter, r *http.Request) { o.handler.ServeHTTP(w, r) }

// sealed is a handler that runs only by its rule.
type sealed struct{ handler, gated http.Handler }

func (s *sealed) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	unescapeWildcards(r)
	s.gated.ServeHTTP(w, withOriginalPath(r))
}
