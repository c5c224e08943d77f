package httpgate_test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/httpgate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

func TestRevocationEndsALongResponse(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	for name, handler := range map[string]func(http.ResponseWriter, *http.Request){
		"one that waits": func(rw http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(rw, "data: 1\n")
			rw.(http.Flusher).Flush()
			<-r.Context().Done()
		},
		"one that ignores its context, and whose caller stops reading": func(rw http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = io.WriteString(rw, "data: 1\n")
			}
		},
		"one that takes the connection and returns": func(rw http.ResponseWriter, _ *http.Request) {
			conn, _, err := rw.(http.Hijacker).Hijack()
			if assert.NoError(t, err) {
				_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\ndata: 1\n")
				t.Cleanup(func() { conn.Close() })
			}
		},
		"one that takes the connection": func(rw http.ResponseWriter, _ *http.Request) {
			conn, _, err := rw.(http.Hijacker).Hijack()
			if assert.NoError(t, err) {
				_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\ndata: 1\n")
				_, _ = io.Copy(io.Discard, conn)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			g := httpgate.New(w.Gate(gate.Config{RecheckEvery: 10 * time.Millisecond}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)})
			mux, returned := http.NewServeMux(), make(chan bool, 1)
			g.Handle(mux, "GET /miners/{id}", readMiner, g.Watch(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
				handler(rw, r)
				returned <- true
			})))
			server := httptest.NewServer(g.Protect(mux))
			defer server.Close()

			w.Assign(t, "user:sue", "viewer", "")
			request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+"/miners/1", nil)
			request.Header.Set("Authorization", w.Bearer(t, "user:sue"))
			response, err := server.Client().Do(request)
			require.NoError(t, err)
			defer response.Body.Close()
			events := bufio.NewReader(response.Body)
			first, _ := events.ReadString('\n')
			require.Equal(t, "data: 1\n", first)

			w.Revoke(t, "user:sue", "viewer", "")
			gatetest.Await(t, returned)
			_, err = io.Copy(io.Discard, events)
			assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
		})
	}
}

func TestALongResponseThatHasNotBegunGetsTheRefusal(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := httpgate.New(w.Gate(gate.Config{RecheckEvery: 10 * time.Millisecond}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)})
	mux := http.NewServeMux()
	g.Handle(mux, "GET /miners/{id}", readMiner, g.Watch(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		w.Revoke(t, "user:vic", "viewer", "")
		<-r.Context().Done()
		_, _ = io.WriteString(rw, "too late")
	})))
	g.Handle(mux, "GET /next", gate.Authenticated(), gatetest.Say("ok"))
	server := httptest.NewServer(g.Protect(mux))
	defer server.Close()
	// The second request would take the first one's connection.
	for _, step := range [][2]string{{"/miners/1", "403 Forbidden"}, {"/next", "200 OK"}} {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+step[0], nil)
		request.Header.Set("Authorization", w.Bearer(t, "user:vic"))
		response, err := server.Client().Do(request)
		require.NoError(t, err)
		_, _ = io.Copy(io.Discard, response.Body)
		require.NoError(t, response.Body.Close())
		assert.Equal(t, step[1], response.Status)
	}
}

func TestAResponseThatOutlastsItsContextIsStillWatched(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := httpgate.New(w.Gate(gate.Config{RecheckEvery: 10 * time.Millisecond}), httpgate.Config{Authenticate: httpgate.Bearer(w.Client)})
	ctx, cancel := context.WithCancel(t.Context())
	mux := http.NewServeMux()
	g.Handle(mux, "GET /miners/{id}", readMiner, g.Watch(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
		w.Revoke(t, "user:vic", "viewer", "")
		assert.Eventually(t, func() bool { _, err := io.WriteString(rw, "."); return err != nil }, time.Minute, time.Millisecond)
	})))
	request := httptest.NewRequestWithContext(ctx, http.MethodGet, "/miners/1", nil)
	request.Header.Set("Authorization", w.Bearer(t, "user:vic"))
	defer func() { assert.Contains(t, []any{nil, http.ErrAbortHandler}, recover()) }()
	g.Protect(mux).ServeHTTP(httptest.NewRecorder(), request)
}
