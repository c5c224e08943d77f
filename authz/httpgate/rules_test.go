package httpgate_test

import (
	"encoding/json"
	"errors"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/httpgate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

func TestVerifyFindsAKeyThatCannotBeRead(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g, mux, ok := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)}), http.NewServeMux(), gatetest.Say("ok")
	g.Handle(mux, "GET /a/{id...}", readMiner, ok)
	g.Handle(mux, "GET /b/{id}", gate.Require("miner:read").At("minor", httpgate.PathValue("id")), ok)
	g.Handle(mux, "GET /c/{key}/{$}", readMiner, ok)
	g.Handle(mux, "GET /d", gate.Level(5).At("site", gate.From((*gatetest.Text).GetValue)), ok)
	assert.EqualError(t, g.Verify(t.Context()), `GET /b/{id}: the rule names the unknown resource "minor"
GET /c/{key}/{$}: the rule reads the wildcard {id}, which the pattern lacks
GET /d: the rule reads a *wrapperspb.StringValue, but the message is a *http.Request`)
}

func TestEachRouteIsListedWithItsRule(t *testing.T) {
	t.Parallel()
	g, mux, ok := httpgate.New(nil, httpgate.Config{}), http.NewServeMux(), gatetest.Say("ok")
	g.Handle(mux, "GET /miners/{id}", readMiner, ok)
	g.Handle(mux, "GET /miners", gate.RequireAny("miner:read", "site:read").Somewhere(), ok)
	g.Handle(mux, "GET /live", gate.Exempt(), ok)
	listed, err := json.Marshal(g.Rules())
	require.NoError(t, err)
	assert.JSONEq(t, `[{"name": "GET /live", "rule": "exempt"}, {"name": "GET /miners", "rule": "miner:read or site:read somewhere"},
		{"name": "GET /miners/{id}", "rule": "miner:read at miner {id}"}]`, string(listed))
}

func TestAnExemptRouteNeedsNeitherAuthenticatorNorDatabase(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g, mux := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{
		Authenticate: func(*http.Request) (authz.Identity, error) { return authz.Identity{}, errors.New("down") },
	}), http.NewServeMux()
	g.HandleFunc(mux, "GET /live", gate.Exempt(), func(_ http.ResponseWriter, r *http.Request) error {
		_, err := w.Miners(r.Context())
		assert.ErrorIs(t, err, authz.ErrNoIdentity)
		return nil
	})
	g.Handle(mux, "GET /about", gate.Public(), gatetest.Say("ok"))
	w.DB.App.Close()
	site := gatetest.Serve(t, g.Protect(mux))
	assert.Equal(t, http.StatusOK, site.Do(t, "GET /live", "Bearer x").Status)
	assert.Equal(t, http.StatusInternalServerError, site.Do(t, "GET /about", "").Status)
}
