package connectgate

import (
	"context"
	"errors"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
)

// sendGrace lets a send that is merely under way finish, so that the refusal can follow it.
const sendGrace = time.Second

// exchange is the HTTP request behind a call, which Connect hides from interceptors.
type exchange struct {
	w         http.ResponseWriter
	r         *http.Request
	procedure string
	// admit finishes the decision on a unary call.
	admit func(ctx context.Context, message any) (context.Context, error)
}

type exchangeKey struct{}

type interceptor struct{ gate *Gate }

var errUnprotected = errors.New("the handler was not given to Protect")

func (g *Gate) call(spec connect.Spec, behind exchange) gate.Call {
	return gate.Call{
		Name: spec.Procedure,
		Rule: g.rules.Lookup(spec.Procedure),
		Authenticate: func(ctx context.Context) (authz.Identity, error) {
			if behind.r == nil {
				return authz.Identity{}, errUnprotected
			}
			return g.config.Authenticate(behind.r.WithContext(ctx))
		},
	}
}

func (i interceptor) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		behind, _ := ctx.Value(exchangeKey{}).(exchange)
		// Middleware inside Protect may have led the request to another procedure than the one that was screened.
		if behind.admit == nil || behind.procedure != request.Spec().Procedure {
			return nil, i.gate.status(ctx, errUnprotected)
		}
		ctx, err := behind.admit(ctx, request.Any())
		if err != nil {
			return nil, i.gate.status(ctx, err)
		}
		response, err := next(ctx, request)
		return response, i.gate.status(ctx, err)
	}
}

func (i interceptor) WrapStreamingHandler(next connect.StreamingHandlerFunc) connect.StreamingHandlerFunc {
	return func(ctx context.Context, raw connect.StreamingHandlerConn) error {
		behind, _ := ctx.Value(exchangeKey{}).(exchange)
		ctx, err := i.gate.core.Stream(ctx, i.gate.call(raw.Spec(), behind), func(ctx context.Context, checks *gate.Stream) error {
			return next(ctx, &guardedConn{StreamingHandlerConn: raw, ctx: ctx, checks: checks, behind: behind})
		})
		return i.gate.status(ctx, err)
	}
}

func (i interceptor) WrapStreamingClient(next connect.StreamingClientFunc) connect.StreamingClientFunc {
	return next
}

type guardedConn struct {
	connect.StreamingHandlerConn
	ctx    context.Context
	checks *gate.Stream
	behind exchange
}

func (c *guardedConn) Receive(message any) error {
	return c.checks.Receive(message, func() error {
		defer c.onRefusal(func() {
			if http.NewResponseController(c.behind.w).SetReadDeadline(time.Now()) != nil {
				// Middleware has hidden the connection. On HTTP/2 this works as well.
				_ = c.behind.r.Body.Close()
			}
		})()
		return c.StreamingHandlerConn.Receive(message)
	})
}

func (c *guardedConn) Send(message any) error {
	return c.checks.Send(func() error {
		defer c.onRefusal(func() {
			_ = http.NewResponseController(c.behind.w).SetWriteDeadline(time.Now().Add(sendGrace))
		})()
		return c.StreamingHandlerConn.Send(message)
	})
}

// onRefusal runs interrupt if the stream is refused before stop is called. Stop
// waits for it, since the ResponseWriter must not be touched once the handler returns.
func (c *guardedConn) onRefusal(interrupt func()) (stop func()) {
	done := make(chan struct{})
	cancel := context.AfterFunc(c.ctx, func() {
		defer close(done)
		if _, refused := errors.AsType[*gate.Refusal](context.Cause(c.ctx)); refused {
			interrupt()
		}
	})
	return func() {
		if !cancel() {
			<-done
		}
	}
}
