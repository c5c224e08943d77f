package chigate_test

import (
	"io"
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

func TestNoMiddlewareGetsAHandlerRunWithoutItsRule(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	olga := w.Bearer(t, "user:olga")
	for name, c := range map[string]struct {
		use func(http.Handler) http.Handler
		// The request is method, a space, before, the route's path and after.
		method, before, after string
	}{
		"StripSlashes": {middleware.StripSlashes, "GET", "", "/"},
		"CleanPath":    {middleware.CleanPath, "GET", "/x/..", ""},
		"URLFormat":    {middleware.URLFormat, "GET", "", ".json"},
		"GetHead":      {middleware.GetHead, "HEAD", "", ""},
		"PathRewrite":  {middleware.PathRewrite("/old", ""), "GET", "/old", ""},
		"StripPrefix":  {middleware.StripPrefix("/v1"), "GET", "/v1", ""},
	} {
		for _, isOutside := range []bool{false, true} {
			g := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)})
			router, outer := chi.NewRouter(), chi.NewRouter()
			if outer.Use(c.use); !isOutside {
				router.Use(c.use)
			}
			g.Handle(router, "GET /*", gate.Public(), gatetest.Say("page"))
			g.Handle(router, "GET /miners", gate.Require("miner:read").Somewhere(), ok)
			router.Get("/export", ok)
			router.Mount("/opaque", ok)
			router.Route("/sub", func(r chi.Router) { r.With(middleware.NoCache).Get("/export", ok) })
			handler := chigate.Protect(g, router)
			if router.Get("/late", ok); isOutside {
				outer.Mount("/", handler)
				handler = outer
			}

			site := gatetest.Serve(t, handler)
			status := func(path, authorization string) int {
				return site.Do(t, c.method+" "+c.before+path+c.after, authorization).Status
			}
			for _, path := range []string{"/export", "/opaque", "/opaque/x", "/sub/export", "/late", "/miners"} {
				assert.Equal(t, http.StatusUnauthorized, status(path, ""), "%s, outside: %v, %s", name, isOutside, path)
			}
			assert.Equal(t, http.StatusOK, status("/miners", olga), "%s, outside: %v", name, isOutside)
		}
	}
}

func TestARouteThatComesAfterTheFirstRequestHasNoRule(t *testing.T) {
	t.Parallel()
	g, router := newRouter(gatetest.New(t))
	site := gatetest.Serve(t, chigate.Protect(g, router))
	require.Equal(t, "ok", site.Do(t, "GET /", "").Body)
	goAround(router)
	for _, request := range []string{"GET /plain", "GET /sub", "GET /opaque"} {
		assert.Equal(t, http.StatusUnauthorized, site.Do(t, request, "").Status, request)
	}
}

func TestTheGateAndTheHandlerMeanTheSameRow(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g, router := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)}), chi.NewRouter()
	router.Use(middleware.StripSlashes, middleware.Heartbeat("/ping"))
	router.Route("/sites/{site}", func(r chi.Router) {
		r.Use(func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
				r.Header.Set("Loaded", chi.URLParam(r, "site"))
				next.ServeHTTP(rw, r)
			})
		})
		g.HandleFunc(r, "GET /", gate.Require("miner:read").At("site", httpgate.PathValue("site")), func(rw http.ResponseWriter, r *http.Request) error {
			_, err := io.WriteString(rw, r.PathValue("site")+" "+chi.URLParam(r, "site")+" "+r.Header.Get("Loaded")+" "+r.URL.EscapedPath())
			return err
		})
	})
	site, olga := gatetest.Serve(t, chigate.Protect(g, router)), w.Bearer(t, "user:olga")
	assert.Equal(t, ".", site.Do(t, "GET /ping", "").Body)
	assert.Equal(t, "11 11 11 /sites/%311", site.Do(t, "GET /sites/%311", olga).Body)
	for path, scope := range map[string]string{"icu%3A1": "icu:1", "a%2Fb": "a/b", "%2531": "%31", "%3A%2531/": ":%31"} {
		assert.Contains(t, site.Do(t, "GET /sites/"+path, olga).Body, `"scope":"site:`+scope+`"`)
	}
}

func TestRulesListsWholePatternsAndVerifyReadsThem(t *testing.T) {
	t.Parallel()
	g, router := newRouter(gatetest.New(t))
	router.Get("/plain", ok)
	router.Route("/regions/{region}", func(r chi.Router) {
		g.Handle(r, "GET /", gate.Require("site:read").At("site", httpgate.PathValue("site")), ok)
	})
	chigate.Protect(g, router)
	rules := map[string]string{}
	for _, entry := range chigate.Rules(g, router) {
		rules[entry.Name] = entry.Rule.String()
	}
	assert.Equal(t, "no rule", rules["GET /plain"])
	assert.Equal(t, "miner:read at miner {id}", rules["GET /sites/{site}/miners/{id:[0-9]+}"])
	assert.EqualError(t, chigate.Verify(t.Context(), g, router), "GET /plain: there is no rule\nGET /: the rule reads the wildcard {site}, which the pattern lacks")
}
