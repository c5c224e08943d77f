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
	w http.ResponseWriter
	r *http.Request
}

type exchangeKey struct{}

type interceptor struct{ gate *Gate }

func (i interceptor) call(spec connect.Spec, message any) gate.Call {
	return gate.Call{
		Name:    spec.Procedure,
		Rule:    i.gate.rules.Lookup(spec.Procedure),
		Message: message,
		Authenticate: func(ctx context.Context) (authz.Identity, error) {
			behind, ok := ctx.Value(exchangeKey{}).(exchange)
			if !ok {
				return authz.Identity{}, errors.New("the handler was not given to Protect")
			}
			return i.gate.config.Authenticate(behind.r.WithContext(ctx))
		},
	}
}

func (i interceptor) WrapUnary(next connect.UnaryFunc) connect.UnaryFunc {
	return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
		ctx, err := i.gate.core.Admit(ctx, i.call(request.Spec(), request.Any()))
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
		ctx, err := i.gate.core.Stream(ctx, i.call(raw.Spec(), nil), func(ctx context.Context, checks *gate.Stream) error {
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
