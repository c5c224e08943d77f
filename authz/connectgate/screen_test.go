package connectgate_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/httpgate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

type noted struct {
	io.Reader
	wasRead bool
}

func (n *noted) Read(buffer []byte) (int, error) {
	n.wasRead = true
	return n.Reader.Read(buffer)
}

func TestACallIsRefusedBeforeItsBodyIsReadOnAMuxThatIsProtectedToo(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	reboot, olga := gate.Require("miner:reboot").At("miner", gate.From((*text).GetValue)), w.Bearer(t, "user:olga")
	for name, c := range map[string]struct {
		rule                gate.Rule
		authorization, body string
		status              int
		isRead              bool
	}{
		"anonymous":           {reboot, "", `"1"`, 401, false},
		"with a bad key":      {reboot, "Bearer x", `"1"`, 401, false},
		"anonymous, by level": {gate.Level(5).At("miner", gate.From((*text).GetValue)), "", `"1"`, 401, false},
		"lacking at the root": {gate.Require("site:manage"), olga, `"1"`, 403, false},
		"lacking at the row":  {reboot, olga, `"2"`, 403, true},
		"allowed":             {reboot, olga, `"1"`, 200, true},
		"picked to be public": {gate.Pick(func(*text) gate.Rule { return gate.Public() }), "", `"1"`, 200, true},
	} {
		service := gatetest.Service{
			Core: w.Gate(gate.Config{}), Client: w.Client, Rules: map[string]gate.Rule{gatetest.Unary: c.rule},
			Handler: func(context.Context, gatetest.Pipe) error { return nil },
		}
		g, pages, mux := newGate(service), httpgate.New(service.Core, httpgate.Config{Authenticate: httpgate.Bearer(w.Client)}), http.NewServeMux()
		mux.Handle(g.Protect(newHandler(service, g.Option())))

		body, response := &noted{Reader: strings.NewReader(c.body)}, httptest.NewRecorder()
		request := httptest.NewRequest(http.MethodPost, gatetest.Unary, body)
		if request.Header.Set("Content-Type", "application/json"); c.authorization != "" {
			request.Header.Set("Authorization", c.authorization)
		}
		pages.Protect(mux).ServeHTTP(response, request)
		assert.Equal(t, c.status, response.Code, name)
		assert.Equal(t, c.isRead, body.wasRead, name)
	}
}

func TestVerifyFindsAKeyForAnotherMessage(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := newGate(gatetest.Service{Core: w.Gate(gate.Config{}), Client: w.Client, Rules: map[string]gate.Rule{
		"/grpc.health.v1.Health/Check": gate.Require("miner:read").At("miner", gate.From((*text).GetValue)),
	}})
	require.ErrorContains(t, g.Verify(t.Context()), "Check: the rule reads a *wrapperspb.StringValue, but the message is a *grpc_health_v1.HealthCheckRequest")
}
