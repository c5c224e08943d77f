package httpgate

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/postern-authz/postern/authz/gate"
)

// Watch is for a long response, such as server-sent events. Give its result to [Gate.Handle].
//
// It runs the handler as [gate.Watch] does. After a refusal the request's context is
// done, every write fails, and the connection is broken off, a hijacked one too. If
// nothing has been written yet, the caller gets the refusal instead. A hijacked
// connection is watched until it is closed, even if the handler returns sooner.
func (g *Gate) Watch(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		watched := &watchedWriter{ResponseWriter: w}
		// The watch goes on for a handler that outlasts the request's context.
		err := gate.Watch(context.WithoutCancel(r.Context()), func(ctx context.Context) error {
			watched.ctx = ctx
			interrupted := make(chan struct{})
			stop := context.AfterFunc(ctx, func() {
				defer close(interrupted)
				watched.interrupt()
			})
			// The ResponseWriter must not be touched once the handler has returned.
			defer func() {
				if !stop() {
					<-interrupted
				}
			}()
			serveUntilEither(ctx, handler, watched, r)
			if watched.hijacked != nil {
				<-watched.hijacked.closed
			}
			return nil
		})
		switch {
		case err == nil || watched.hijacked != nil:
		case watched.begun:
			// To end the response in good order would pass a part off as the whole.
			panic(http.ErrAbortHandler)
		default:
			if r.ProtoMajor == 1 {
				// To interrupt a read has ended the context of every later request on this connection.
				w.Header().Set("Connection", "close")
			}
			g.WriteError(w, r, err)
		}
	})
}

// serveUntilEither gives the handler ctx, which also ends as the request's own context does.
func serveUntilEither(ctx context.Context, handler http.Handler, w http.ResponseWriter, r *http.Request) {
	if deadline, ok := r.Context().Deadline(); ok {
		var release context.CancelFunc
		ctx, release = context.WithDeadline(ctx, deadline)
		defer release()
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(r.Context(), func() {
		if !errors.Is(r.Context().Err(), context.DeadlineExceeded) {
			cancel(context.Cause(r.Context()))
		}
	})()
	handler.ServeHTTP(w, r.WithContext(ctx))
}

type hijackedConn struct {
	net.Conn
	closed chan struct{}
	once   sync.Once
}

func (c *hijackedConn) Close() error {
	defer c.once.Do(func() { close(c.closed) })
	return c.Conn.Close()
}

type watchedWriter struct {
	http.ResponseWriter
	ctx context.Context

	mu       sync.Mutex
	begun    bool
	hijacked *hijackedConn
}

func (w *watchedWriter) refusal() error {
	if refusal, ok := errors.AsType[*gate.Refusal](context.Cause(w.ctx)); ok {
		return refusal
	}
	return nil
}

// begin comes before all that sends anything.
func (w *watchedWriter) begin() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	err := w.refusal()
	w.begun = w.begun || err == nil
	return err
}

// interrupt frees a handler that waits for the caller.
func (w *watchedWriter) interrupt() {
	w.mu.Lock()
	defer w.mu.Unlock()
	// These fail only where middleware hides the connection, or it is closed already.
	switch control := http.NewResponseController(w.ResponseWriter); {
	case w.refusal() == nil:
	case w.hijacked != nil:
		_ = w.hijacked.Close()
	case w.begun:
		_, _ = control.SetWriteDeadline(time.Now()), control.SetReadDeadline(time.Now())
	default:
		_ = control.SetReadDeadline(time.Now())
	}
}

func (w *watchedWriter) WriteHeader(status int) {
	if w.begin() == nil {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *watchedWriter) Write(data []byte) (int, error) {
	if err := w.begin(); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(data)
}

func (w *watchedWriter) Flush() { _ = w.FlushError() }

func (w *watchedWriter) FlushError() error {
	if err := w.begin(); err != nil {
		return err
	}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w *watchedWriter) Hijack() (conn net.Conn, buffer *bufio.ReadWriter, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err = w.refusal(); err == nil {
		conn, buffer, err = http.NewResponseController(w.ResponseWriter).Hijack()
	}
	if err != nil {
		return nil, nil, err
	}
	w.hijacked = &hijackedConn{Conn: conn, closed: make(chan struct{})}
	return w.hijacked, buffer, nil
}

func (w *watchedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
