package httpgate_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/httpgate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

var readMiner = gate.Require("miner:read").At("miner", httpgate.PathValue("id"))

func serve(t *testing.T, w *gatetest.World, core gate.Config, config httpgate.Config) gatetest.Site {
	config.Authenticate = httpgate.Bearer(w.Client)
	g, mux := httpgate.New(w.Gate(core), config), http.NewServeMux()
	list := func(rw http.ResponseWriter, r *http.Request) error {
		ids, err := w.Miners(r.Context())
		_, _ = io.WriteString(rw, ids)
		return err
	}
	g.HandleFunc(mux, "GET /miners", gate.Require("miner:read").Somewhere(), list)
	g.HandleFunc(mux, "GET /miners/{id}", readMiner, list)
	g.HandleFunc(mux, "GET /miners/count", gate.Public(), list)
	g.HandleFunc(mux, "/admin/", gate.Require("site:manage"), list)
	g.HandleFunc(mux, "POST /miners", gate.Authenticated(), func(_ http.ResponseWriter, r *http.Request) error { return w.AddMiner(r.Context()) })
	g.HandleFunc(mux, "GET /broken", gate.Public(), func(http.ResponseWriter, *http.Request) error { return errors.New("a secret") })
	g.HandleFunc(mux, "GET /hidden", gate.Authenticated(), func(_ http.ResponseWriter, r *http.Request) error {
		return w.Client.DB().QueryRow(r.Context(), "SELECT id FROM miners WHERE id = 2").Scan(new(int))
	})
	require.NoError(t, g.Verify(t.Context()))

	g.HandleFunc(mux, "GET /typo/{key}", readMiner, list)
	site := gatetest.Serve(t, g.Protect(mux))
	mux.Handle("GET /miners/export", gatetest.Say("export"))
	mux.Handle("HEAD /miners/count", gatetest.Say("count"))
	mux.Handle("GET /moved", http.RedirectHandler("/secret", http.StatusFound))
	return site
}

func TestEachOutcomeHasItsStatusAndProblem(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	site, olga := serve(t, w, gate.Config{}, httpgate.Config{}), w.Bearer(t, "user:olga")
	assert.Equal(t, "1,4", site.Do(t, "GET /miners", olga).Body)

	denied := site.Do(t, "GET /miners/2", olga)
	assert.Equal(t, "application/problem+json", denied.Header.Get("Content-Type"))
	assert.JSONEq(t, `{"title": "Forbidden", "status": 403, "detail": "permission denied", "required": "miner:read", "scope": "miner:2"}`, denied.Body)
	assert.Contains(t, site.Do(t, "GET /miners/%3Cb%3E%ff", olga).Body, `"scope":"miner:\u003cb\u003e`)

	for _, authorization := range []string{"", "Bearer wrong"} {
		unknown := site.Do(t, "GET /miners", authorization)
		assert.Equal(t, http.StatusUnauthorized, unknown.Status)
		assert.Equal(t, "Bearer", unknown.Header.Get("WWW-Authenticate"))
	}
	assert.JSONEq(t, `{"title": "Forbidden", "status": 403, "detail": "permission denied", "required": "", "scope": ""}`, site.Do(t, "POST /miners", olga).Body)
	assert.Equal(t, http.StatusNotFound, site.Do(t, "GET /hidden", olga).Status)
	assert.JSONEq(t, `{"title": "Internal Server Error", "status": 500, "detail": "internal error"}`, site.Do(t, "GET /broken", "").Body)
	assert.Contains(t, w.Log.String(), "a secret")

	w.DB.App.Close()
	assert.Equal(t, http.StatusInternalServerError, site.Do(t, "GET /miners", olga).Status)
}

func TestTheRuleThatIsCheckedIsThatOfTheHandlerThatRuns(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	site, olga := serve(t, w, gate.Config{}, httpgate.Config{}), w.Bearer(t, "user:olga")
	for request, want := range map[string]int{
		"GET /miners/1":              200,
		"HEAD /miners/1":             200,
		"HEAD /miners/2":             403,
		"GET /miners/%31":            200,
		"GET /miners/1%2F..%2Fcount": 403,
		"GET /miners/count":          200,
		"GET /miners/count/../2":     307,
		"GET /admin":                 307,
		"GET /admin/":                403,
		"DELETE /miners/1":           405,
		"GET /nowhere":               404,
		// These went around the gate.
		"GET /miners/export": 403,
		"HEAD /miners/count": 403,
		"GET /moved":         403,
	} {
		assert.Equal(t, want, site.Do(t, request, olga).Status, request)
	}
	assert.Equal(t, http.StatusForbidden, site.Do(t, "GET /typo/1", w.Bearer(t, "user:ada")).Status, "a missing wildcard is not the root")
}

func TestTheFallbackOpensARouteWithNoRule(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	site := serve(t, w, gate.Config{Fallback: "site:manage"}, httpgate.Config{})
	assert.Equal(t, "export", site.Do(t, "GET /miners/export", w.Bearer(t, "user:ada")).Body)
	assert.Equal(t, http.StatusForbidden, site.Do(t, "GET /miners/export", w.Bearer(t, "user:vic")).Status)
}

func TestAHiddenDenialLooksLikeAMissingRow(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	site, olga := serve(t, w, gate.Config{}, httpgate.Config{HideDenied: true}), w.Bearer(t, "user:olga")
	missing := site.Do(t, "GET /hidden", olga)
	assert.Equal(t, http.StatusNotFound, missing.Status)
	assert.Equal(t, missing, site.Do(t, "GET /miners/2", olga))
	assert.Equal(t, missing, site.Do(t, "GET /miners/99", olga))
}

func TestAHookWritesItsOwnRefusal(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	site := serve(t, w, gate.Config{}, httpgate.Config{Refuse: func(rw http.ResponseWriter, _ *http.Request, refusal *gate.Refusal) {
		http.Error(rw, fmt.Sprint(refusal.Kind, " ", refusal.Scope), http.StatusTeapot)
	}})
	assert.Equal(t, "denied miner:2\n", site.Do(t, "GET /miners/2", w.Bearer(t, "user:olga")).Body)
}

func TestOnlyABrowsersReadIsSentToLogin(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	site := serve(t, w, gate.Config{}, httpgate.Config{LoginURL: "/login?via=gate"})
	assert.Equal(t, http.StatusUnauthorized, site.Do(t, "GET /miners", "").Status)

	site.Accept = "text/html,*/*"
	assert.Equal(t, http.StatusUnauthorized, site.Do(t, "POST /miners", "").Status)
	assert.Equal(t, http.StatusForbidden, site.Do(t, "GET /miners/2", w.Bearer(t, "user:olga")).Status)
	for request, want := range map[string]string{"GET /miners?a=1&b=2": "/miners?a=1&b=2", "GET /miners/%5Cx": "/"} {
		response := site.Do(t, request, "")
		assert.Equal(t, http.StatusSeeOther, response.Status)
		assert.Equal(t, "/login?return_to="+url.QueryEscape(want)+"&via=gate", response.Header.Get("Location"))
	}
}

func TestReturnToStaysOnTheSite(t *testing.T) {
	t.Parallel()
	returnTo := func(address string) string {
		return httpgate.ReturnTo(httptest.NewRequest(http.MethodGet, "/login?return_to="+url.QueryEscape(address), nil))
	}
	for _, address := range []string{
		"", "miners", "//other.example", "///other.example", `/\other.example`, `\\other.example`, `/a/../\other.example`,
		"/\t/other.example", "/\r\nSet-Cookie: a=b", "/\x00", "/\x7f", "/\u0085", " //other.example", "/%2Fother.example",
		"/%5Cother.example", "/%09/other.example", "https://other.example/", "https:/other.example", "javascript:alert(1)",
	} {
		assert.Equal(t, "/", returnTo(address), "%q", address)
	}
	assert.Equal(t, "/miners/1?tab=a%2Fb#top", returnTo("/miners/1?tab=a%2Fb#top"))
}

func TestVerifyListsEveryFault(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g, mux := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{LoginURL: "%"}), http.NewServeMux()
	g.Handle(mux, "GET /a", gate.Public(), gatetest.Say("a"))
	g.Handle(mux, "GET /a", gate.Public(), gatetest.Say("a"))
	g.Handle(mux, "GET /b", gate.Require("miner:rebot"), gatetest.Say("b"))
	g.Handle(mux, "GET /c", gate.Public(), gatetest.Say("c"))
	assert.PanicsWithValue(t, "httpgate: GET /d has a nil handler", func() { g.HandleFunc(mux, "GET /d", gate.Public(), nil) })
	assert.EqualError(t, g.Verify(t.Context()), `GET /a: the rule is declared twice
GET /b: the rule names the unknown permission "miner:rebot"
there is no Authenticate function
the LoginURL is malformed: parse "%": invalid URL escape "%"`)
	assert.Equal(t, http.StatusInternalServerError, gatetest.Serve(t, g.Protect(mux)).Do(t, "GET /c", "").Status)
}

func TestItLinksNoRouterAndNoRPC(t *testing.T) {
	t.Parallel()
	linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	assert.Contains(t, string(linked), "net/http")
	assert.NotRegexp(t, "go-chi|grpc|connectrpc|protobuf", string(linked))
}
