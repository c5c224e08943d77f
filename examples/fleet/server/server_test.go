package server_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/examples/fleet/server"
)

func TestEachRouteRefusesStrangersOtherTenantsBadTextAndALostDatabase(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	require.NoError(t, fleet.Setup(t.Context(), db.Owner, db.AppRole))
	require.NoError(t, fleet.Seed(t.Context(), db.Owner))
	client, err := authz.New(t.Context(), db.App, authz.WithCache(authz.CacheConfig{}), authz.WithoutDenialLog())
	require.NoError(t, err)
	t.Cleanup(client.Close)
	handler, err := server.New(t.Context(), client, slog.New(slog.DiscardHandler))
	require.NoError(t, err)

	keyOf := func(tenant, principal string) string {
		spec := authz.CredentialSpec{Permissions: []string{"org:*", "region:*", "site:*", "miner:*", "profile:*", "authz:assign"}}
		_, secret, err := authz.NewAdmin(db.Owner).CreateCredential(t.Context(), authz.Credential{Tenant: tenant, Principal: principal, Name: "test", Spec: spec})
		require.NoError(t, err)
		return secret
	}
	// A line is a method, a path and perhaps a form.
	status := func(line, key string) int {
		fields := append(strings.Fields(line), "")
		request := httptest.NewRequestWithContext(t.Context(), fields[0], fields[1], strings.NewReader(fields[2]))
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if key != "" {
			request.Header.Set("Authorization", "Bearer "+key)
		}
		response := httptest.NewRecorder()
		handler.ServeHTTP(response, request)
		return response.Code
	}

	ana, bo := keyOf("1", "user:ana"), keyOf("2", "user:bo")
	scoped := []string{
		"GET /miners/101", "POST /miners/101/reboot", "PUT /miners/101/pool url=x",
		"POST /sites/11/miners name=x", "DELETE /sites/11/roles/technician/tom",
	}
	for _, line := range scoped {
		assert.Equal(t, http.StatusForbidden, status(line, bo), line)
		assert.Less(t, status(line, ana), 300, line)
	}
	for _, line := range []string{
		"POST /sites/11/miners name=%00", "POST /sites/11/miners name=%ff", "PUT /miners/101/pool url=%00",
		"DELETE /sites/11/roles/technician/%00", "DELETE /sites/11/roles/%ff/tom",
	} {
		assert.Equal(t, http.StatusBadRequest, status(line, ana), line)
	}

	db.App.Close()
	for _, line := range append(scoped, "GET /me", "GET /sites", "GET /miners") {
		assert.Equal(t, http.StatusUnauthorized, status(line, ""), line)
		assert.Equal(t, http.StatusInternalServerError, status(line, ana), line)
	}
}
