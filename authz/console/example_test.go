package console_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/console"
)

// mount is the Go in docs/console.md, word for word.
func mount(client *authz.Client, mux *http.ServeMux, requireLogin func(http.Handler) http.Handler) error {
	screens, err := console.New(client, console.Config{Title: "Acme", Home: "/"})
	if err != nil {
		return err
	}
	mux.Handle("/settings/access", requireLogin(screens))
	return nil
}

func TestTheDocsExampleServesTheConsole(t *testing.T) {
	s := newSite(t, console.Config{})
	page, err := os.ReadFile("../../docs/console.md")
	require.NoError(t, err)
	source, err := os.ReadFile("example_test.go")
	require.NoError(t, err)
	require.Contains(t, strings.ReplaceAll(string(source), "\n\t", "\n"), found(string(page), "(?s)```go\n(.*?)```")[0])

	mux, response := http.NewServeMux(), httptest.NewRecorder()
	require.NoError(t, mount(s.client, mux, func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(w, r.WithContext(s.as("ana"))) })
	}))
	mux.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/settings/access", nil))
	require.Contains(t, response.Body.String(), "<title>People · Acme</title>")
}
