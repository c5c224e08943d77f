// Package httpgate puts a [gate.Gate] in front of net/http handlers.
//
//	g := httpgate.New(gate.New(client, gate.Config{}), httpgate.Config{Authenticate: httpgate.Bearer(client)})
//	mux := http.NewServeMux()
//	g.Handle(mux, "GET /miners", gate.Require("miner:read").Somewhere(), list)
//	if err := g.Verify(ctx); err != nil {
//		return err
//	}
//	return http.ListenAndServe(address, g.Protect(mux))
//
// A rule is fixed to its handler rather than looked up by path, so however a
// router reaches the handler, that rule is the one checked. For chi, package
// chigate has a Protect and a Verify that can see into the router.
//
// A refusal is a problem+json document, whose members "required" and "scope" say what a denied caller was asked for.
package httpgate

import (
	"context"
	"net/http"
	"strings"
	"sync"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/internal/lib/gated"
)

// Authenticator says who sent a request, as [gate.Call] describes.
type Authenticator func(r *http.Request) (authz.Identity, error)

// Bearer authenticates API keys sent as "Authorization: Bearer SECRET".
func Bearer(client *authz.Client) Authenticator {
	return func(r *http.Request) (authz.Identity, error) {
		return gate.Bearer(r.Context(), client, r.Header.Values("Authorization"))
	}
}

// Token authenticates whatever is sent as "Authorization: Bearer TOKEN".
func Token(verify gate.Verifier) Authenticator {
	return func(r *http.Request) (authz.Identity, error) {
		return verify.Bearer(r.Context(), r.Header.Values("Authorization"))
	}
}

// PathValue reads the key of a scope from a wildcard in the route's pattern.
func PathValue(name string) gate.Key {
	return gate.From(func(r *http.Request) string { return r.PathValue(name) }).Wildcard(name)
}

// Config says how to authenticate, and how to answer a refusal.
type Config struct {
	// Authenticate is required.
	Authenticate Authenticator
	// Challenge is the WWW-Authenticate header of a 401. The default is "Bearer".
	Challenge string
	// LoginURL, if set, is where a browser's unauthenticated GET or HEAD is sent
	// instead. The login page finds the way back with [ReturnTo].
	LoginURL string
	// HideDenied answers a denial exactly as it does a missing row, with 404.
	HideDenied bool
	// Refuse, if set, writes every refusal in place of the above.
	Refuse func(w http.ResponseWriter, r *http.Request, refusal *gate.Refusal)
}

// Gate guards HTTP handlers.
type Gate struct {
	core   *gate.Gate
	config Config
	rules  gate.Table[route]

	mu       sync.RWMutex
	declared map[route]bool
}

// route includes the router, since each sub-router may have its own "GET /".
type route struct {
	router  Router
	pattern string
}

func (r route) String() string { return r.pattern }

// New returns an adapter for core.
func New(core *gate.Gate, config Config) *Gate {
	return &Gate{core: core, config: config, declared: map[route]bool{}}
}

// Router is a pointer to a router, such as an [http.ServeMux] or any chi router.
type Router interface {
	Handle(pattern string, handler http.Handler)
}

// Handle registers a handler, behind its rule, with a router. As
// [http.ServeMux] does, it panics if the handler is nil.
func (g *Gate) Handle(router Router, pattern string, rule gate.Rule, handler http.Handler) {
	if handler == nil {
		panic("httpgate: " + pattern + " has a nil handler")
	}
	at := route{router, pattern}
	g.rules.Declare(at, rule)

	g.mu.Lock()
	defer g.mu.Unlock()
	// A ServeMux would panic at the first repeat, where Verify lists them all.
	if !g.declared[at] {
		g.declared[at] = true
		router.Handle(pattern, &guarded{gate: g, route: at, next: handler})
	}
}

// HandleFunc is [Gate.Handle] for a function that may fail before it writes its
// response. Its error goes to [Gate.WriteError].
func (g *Gate) HandleFunc(router Router, pattern string, rule gate.Rule, handler func(http.ResponseWriter, *http.Request) error) {
	var plain http.Handler
	if handler != nil {
		plain = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if err := handler(w, r); err != nil {
				g.WriteError(w, r, err)
			}
		})
	}
	g.Handle(router, pattern, rule, plain)
}

// Mux is a router that can say which handler a request would reach, as
// [http.ServeMux] does. The pattern is "" for its own 404 or 405.
type Mux interface {
	http.Handler
	Handler(r *http.Request) (handler http.Handler, pattern string)
}

// Protect returns the handler to serve. It treats whatever was registered with
// mux other than through [Gate.Handle] as having no rule, unless it
// is a handler that connectgate protects.
func (g *Gate) Protect(mux Mux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler, pattern := mux.Handler(r)
		switch {
		case isGuarded(handler):
			mux.ServeHTTP(w, r)
		case pattern == "" || g.declares(mux, pattern):
			// This is the mux's own error, or its redirect to a path that has a rule.
			handler.ServeHTTP(w, r)
		default:
			(&guarded{gate: g, route: route{pattern: pattern}, next: mux}).ServeHTTP(w, r)
		}
	})
}

func isGuarded(handler http.Handler) bool {
	switch handler.(type) {
	case *guarded, *gated.Handler:
		return true
	}
	return false
}

func (g *Gate) declares(mux Mux, pattern string) bool {
	standard, ok := mux.(*http.ServeMux)
	g.mu.RLock()
	defer g.mu.RUnlock()
	return ok && g.declared[route{standard, pattern}]
}

type guarded struct {
	gate  *Gate
	route route
	next  http.Handler
}

// name is the whole route. chi gives the request the patterns of all its levels, without the method.
func (h *guarded) name(r *http.Request) string {
	if _, isStandard := h.route.router.(*http.ServeMux); isStandard || h.route.router == nil || !strings.HasPrefix(r.Pattern, "/") {
		return h.route.pattern
	}
	return r.Method + " " + r.Pattern
}

func (h *guarded) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	g := h.gate
	arrived := r.Context()
	// What the authenticator changes in this copy, as by parsing a form, the handler gets too.
	r = r.WithContext(arrived)
	ctx, err := g.core.Admit(arrived, gate.Call{
		Name:    h.name(r),
		Rule:    g.rules.Lookup(h.route),
		Message: r,
		Authenticate: func(ctx context.Context) (authz.Identity, error) {
			*r = *r.WithContext(ctx)
			return g.config.Authenticate(r)
		},
	})
	r = r.WithContext(ctx)
	if err != nil {
		g.WriteError(w, r, err)
		return
	}
	h.next.ServeHTTP(w, r)
}
