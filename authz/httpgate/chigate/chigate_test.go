package chigate_test

import (
	"net/http"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/httpgate"
	"github.com/postern-authz/postern/authz/httpgate/chigate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

var ok = gatetest.Say("ok")

func newRouter(w *gatetest.World) (*httpgate.Gate, *chi.Mux) {
	g := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)})
	router := chi.NewRouter()
	g.Handle(router, "GET /", gate.Public(), ok)
	router.Route("/sites/{site}", func(r chi.Router) {
		g.Handle(r, "GET /", gate.Require("miner:read").At("site", httpgate.PathValue("site")), ok)
		miners := chi.NewRouter()
		g.Handle(miners.With(middleware.NoCache), "GET /{id:[0-9]+}", gate.Require("miner:read").At("miner", httpgate.PathValue("id")), ok)
		r.Mount("/miners", miners)
	})
	router.Route("/admin", func(r chi.Router) { g.Handle(r, "/*", gate.Require("site:manage"), ok) })
	return g, router
}

// goAround registers handlers in each way that skips the gate.
func goAround(router *chi.Mux) {
	router.Get("/plain", ok)
	router.Head("/", ok)
	router.Route("/sub", func(r chi.Router) { r.Get("/", ok) })
	router.Mount("/opaque", ok)
	router.Post("/sites/{site}/*", ok)
}

func TestRulesFollowHandlersThroughSubRoutersAndMounts(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g, router := newRouter(w)
	require.NoError(t, chigate.Verify(t.Context(), g, router))
	site, olga := gatetest.Serve(t, middleware.StripSlashes(chigate.Protect(g, router))), w.Bearer(t, "user:olga")
	for request, want := range map[string]int{
		"GET /":                   200,
		"GET /sites/11":           200,
		"GET /sites/11/":          200,
		"GET /sites/12":           403,
		"GET /sites/11/miners/1":  200,
		"GET /sites/11/miners/1/": 200,
		"GET /sites/11/miners/2":  403,
		"GET /sites/11/miners/x":  404,
		"GET /sites/11/miners":    404,
		"GET /sites/11%2F12":      403,
		"PUT /sites/11":           405,
		"GET /admin":              403,
		"PUT /admin/a/b":          403,
	} {
		assert.Equal(t, want, site.Do(t, request, olga).Status, request)
	}
	assert.Equal(t, "ok", site.Do(t, "GET /admin", w.Bearer(t, "user:ada")).Body)
	assert.Equal(t, "GET", site.Do(t, "PUT /sites/11", olga).Header.Get("Allow"))
}

func TestHandlersThatWentAroundTheGateAreDenied(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	ada := w.Bearer(t, "user:ada")
	for _, isLate := range []bool{false, true} {
		g, router := newRouter(w)
		handler := chigate.Protect(g, router)
		if goAround(router); !isLate {
			handler = chigate.Protect(g, router)
		}
		site := gatetest.Serve(t, handler)
		for _, request := range []string{"GET /plain", "HEAD /", "GET /sub", "GET /sub/", "GET /opaque", "GET /opaque/", "GET /opaque/x"} {
			assert.Equal(t, http.StatusForbidden, site.Do(t, request, ada).Status, "%s, late: %v", request, isLate)
		}
		assert.NotEqual(t, "ok", site.Do(t, "POST /sites/11/x", ada).Body)
	}
}

func TestVerifySeesWhatTheRouterReallyServes(t *testing.T) {
	t.Parallel()
	g, router := newRouter(gatetest.New(t))
	goAround(router)
	g.Handle(router, "GET /twice", gate.Require("site:manage"), ok)
	router.Group(func(r chi.Router) { g.Handle(r, "GET /twice", gate.Public(), ok) })

	err := chigate.Verify(t.Context(), g, router)
	for _, route := range []string{"GET /plain", "HEAD /", "GET /sub/", "GET /opaque/*", "POST /sites/{site}/*"} {
		assert.ErrorContains(t, err, route+": there is no rule")
	}
	assert.ErrorContains(t, err, "GET /twice: the rule is not served: the route is declared twice")
}

func TestAProtectedRouterCanBeMountedInAnother(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)})
	inner, outer := chi.NewRouter(), chi.NewRouter()
	g.Handle(inner, "GET /{lang}/{page}", gate.Public(), ok)
	g.Handle(inner, "GET /miners", gate.Require("miner:read").Somewhere(), ok)
	inner.Get("/plain", ok)
	outer.Mount("/api", chigate.Protect(g, inner))

	site, olga := gatetest.Serve(t, outer), w.Bearer(t, "user:olga")
	for request, want := range map[string]int{"GET /api/plain": 403, "GET /api/miners": 200, "GET /api/en/help": 200} {
		assert.Equal(t, want, site.Do(t, request, olga).Status, request)
	}
}
