package gatetest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Site is an HTTP server on loopback, with a client that follows no redirect.
type Site struct {
	server *httptest.Server
	// Accept is sent with each request.
	Accept string
}

// Response is a whole HTTP response, but for its date.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// Serve starts a site.
func Serve(t *testing.T, handler http.Handler) Site {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	server.Client().CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return Site{server: server}
}

// Do sends a request such as "GET /miners", with an Authorization header unless that is "".
func (s Site) Do(t *testing.T, line, authorization string) Response {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, s.server.URL+target, nil)
	require.NoError(t, err)
	request.Header.Set("Accept", s.Accept)
	if authorization != "" {
		request.Header.Set("Authorization", authorization)
	}
	response, err := s.server.Client().Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	response.Header.Del("Date")
	return Response{response.StatusCode, response.Header, string(body)}
}

// Say returns a handler that answers with text.
func Say(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) }
}
