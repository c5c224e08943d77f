package connectgate_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"connectrpc.com/connect"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/postern-authz/postern/authz/connectgate"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

type text = gatetest.Text

// newHandler writes what protoc would.
func newHandler(service gatetest.Service, options ...connect.HandlerOption) (string, http.Handler) {
	mux := http.NewServeMux()
	mux.Handle(gatetest.Unary, connect.NewUnaryHandlerSimple(gatetest.Unary, func(ctx context.Context, request *text) (*text, error) {
		return service.Single(ctx, gatetest.Once(request))
	}, options...))
	mux.Handle(gatetest.Upload, connect.NewClientStreamHandlerSimple(gatetest.Upload, func(ctx context.Context, stream *connect.ClientStream[text]) (*text, error) {
		return service.Single(ctx, func() (*text, error) {
			if stream.Receive() {
				return stream.Msg(), nil
			}
			return stream.Msg(), cmp.Or(stream.Err(), io.EOF)
		})
	}, options...))
	mux.Handle(gatetest.Download, connect.NewServerStreamHandlerSimple(gatetest.Download, func(ctx context.Context, request *text, stream *connect.ServerStream[text]) error {
		return service.Handler(ctx, gatetest.Pipe{Send: stream.Send, Receive: gatetest.Once(request)})
	}, options...))
	mux.Handle(gatetest.Chat, connect.NewBidiStreamHandler(gatetest.Chat, func(ctx context.Context, stream *connect.BidiStream[text, text]) error {
		return service.Handler(ctx, gatetest.Pipe{Send: stream.Send, Receive: stream.Receive})
	}, options...))
	return "/test.Fleet/", mux
}

func newGate(service gatetest.Service) *connectgate.Gate {
	g := connectgate.New(service.Core, connectgate.Config{Authenticate: connectgate.Bearer(service.Client), Refuse: service.Refuse})
	for procedure, rule := range service.Rules {
		g.Declare(procedure, rule)
	}
	return g
}

type transport struct {
	http1   bool
	options []connect.ClientOption
}

func (tr transport) listen(t *testing.T, handler http.Handler) gatetest.Dial {
	server := httptest.NewUnstartedServer(handler)
	server.EnableHTTP2 = !tr.http1
	server.StartTLS()
	t.Cleanup(server.Close)
	options := append([]connect.ClientOption{connect.WithAcceptCompression("gzip", nil, nil)}, tr.options...)
	return func(ctx context.Context, procedure, authorization string) gatetest.Pipe {
		ctx, info := connect.NewClientContext(ctx)
		if authorization != "" {
			info.RequestHeader().Set("Authorization", authorization)
		}
		return open(ctx, t, connect.NewClient[text, text](server.Client(), server.URL+procedure, options...), procedure)
	}
}

func open(ctx context.Context, t *testing.T, client *connect.Client[text, text], procedure string) gatetest.Pipe {
	pipe := gatetest.Pipe{CloseSend: func() error { return nil }}
	switch procedure {
	case gatetest.Unary:
		var request *text
		pipe.Send = func(message *text) error { request = message; return nil }
		pipe.Receive = func() (*text, error) {
			response, err := client.CallUnary(ctx, connect.NewRequest(request))
			if err != nil {
				return nil, err
			}
			return response.Msg, nil
		}
	case gatetest.Upload:
		stream, err := client.CallClientStreamSimple(ctx)
		require.NoError(t, err)
		pipe.Send, pipe.Receive = stream.Send, stream.CloseAndReceive
	case gatetest.Download:
		var stream *connect.ServerStreamForClient[text]
		pipe.Send = func(message *text) (err error) {
			stream, err = client.CallServerStream(ctx, connect.NewRequest(message))
			require.NoError(t, err)
			return nil
		}
		pipe.Receive = func() (*text, error) {
			if stream.Receive() {
				return stream.Msg(), nil
			}
			return nil, cmp.Or(stream.Err(), io.EOF)
		}
	default:
		stream, err := client.CallBidiStreamSimple(ctx)
		require.NoError(t, err)
		pipe.Send, pipe.Receive, pipe.CloseSend = stream.Send, stream.Receive, stream.CloseRequest
		t.Cleanup(func() { _ = stream.CloseRequest() })
	}
	return pipe
}

func statusOf(err error) gatetest.Status {
	seen := gatetest.Status{Code: code.Code(connect.CodeOf(err))}
	if received, ok := errors.AsType[*connect.Error](err); ok {
		seen.Message = received.Message()
		for _, detail := range received.Details() {
			value, _ := detail.Value()
			seen.Info, _ = value.(*errdetails.ErrorInfo)
		}
	}
	return seen
}

func TestEveryKindOfCallIsGated(t *testing.T) {
	t.Parallel()
	for name, tr := range map[string]transport{
		"Connect":             {},
		"Connect on HTTP/1.1": {http1: true},
		"gRPC":                {options: []connect.ClientOption{connect.WithGRPC()}},
		"gRPC-Web":            {options: []connect.ClientOption{connect.WithGRPCWeb()}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gatetest.RPC{
				Serve: func(t *testing.T, service gatetest.Service) gatetest.Dial {
					g, mux := newGate(service), http.NewServeMux()
					mux.Handle(g.Protect(newHandler(service, g.Option())))
					return tr.listen(t, mux)
				},
				Error:      func(c code.Code, message string) error { return connect.NewError(connect.Code(c), errors.New(message)) },
				Status:     statusOf,
				HalfDuplex: tr.http1,
			}.Run(t)
		})
	}
}

func TestAHalfInstalledGateRefusesToBootAndToServe(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	service := gatetest.Service{Core: w.Gate(gate.Config{}), Client: w.Client, Rules: map[string]gate.Rule{}}
	service.Handler = func(context.Context, gatetest.Pipe) error {
		t.Error("the handler ran")
		return nil
	}
	for _, procedure := range gatetest.Methods {
		service.Rules[procedure] = gate.Public()
	}
	withoutOption, withoutProtect := newGate(service), newGate(service)
	_, unchecked := withoutOption.Protect(newHandler(service))
	_, unprotected := newHandler(service, withoutProtect.Option())

	assert.EqualError(t, withoutOption.Verify(t.Context()), "/test.Fleet/: no handler was built with the gate's Option")
	assert.ErrorContains(t, withoutProtect.Verify(t.Context()), "/test.Fleet/Chat: the handler was not given to Protect")
	for want, handler := range map[connect.Code]http.Handler{connect.CodeUnimplemented: unchecked, connect.CodeInternal: unprotected} {
		dial := transport{}.listen(t, handler)
		for _, procedure := range gatetest.Methods {
			pipe := dial(t.Context(), procedure, "")
			_ = pipe.Send(&text{})
			_, err := pipe.Receive()
			assert.Equal(t, want, connect.CodeOf(err), procedure)
		}
	}
}

func TestVerifyListsEveryFaultOfTheRealHandlers(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := newGate(gatetest.Service{Core: w.Gate(gate.Config{}), Client: w.Client})
	g.Protect(newHandler(gatetest.Service{}, g.Option()))
	g.Declare(gatetest.Unary, gate.Public())
	g.Declare(gatetest.Upload, gate.Public())
	g.Declare(gatetest.Chat, gate.Public())
	assert.EqualError(t, g.Verify(t.Context()), "/test.Fleet/Download: there is no rule")

	g.Declare(gatetest.Download, gate.Public())
	require.NoError(t, g.Verify(t.Context()))

	err := g.Verify(t.Context(), grpc_health_v1.File_grpc_health_v1_health_proto.Services().Get(0))
	assert.ErrorContains(t, err, "/grpc.health.v1.Health/Watch: there is no rule")
	assert.ErrorContains(t, err, "/grpc.health.v1.Health/Check: no handler was built with the gate's Option")
}

func TestOneHandlersOptionDoesNotVouchForAnother(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	service := gatetest.Service{Core: w.Gate(gate.Config{}), Client: w.Client, Rules: map[string]gate.Rule{}}
	service.Handler = func(context.Context, gatetest.Pipe) error {
		t.Error("the handler ran")
		return nil
	}
	for _, procedure := range gatetest.Methods {
		service.Rules[procedure] = gate.Authenticated()
	}
	g := newGate(service)
	g.Protect(newHandler(service, g.Option()))
	_, second := g.Protect(newHandler(service, g.Option()))
	require.NoError(t, g.Verify(t.Context()))

	_, unchecked := g.Protect(newHandler(service))
	assert.EqualError(t, g.Verify(t.Context()), "/test.Fleet/: no handler was built with the gate's Option")
	for want, handler := range map[connect.Code]http.Handler{connect.CodeUnauthenticated: second, connect.CodeUnimplemented: unchecked} {
		pipe := transport{}.listen(t, handler)(t.Context(), gatetest.Unary, "")
		_ = pipe.Send(&text{})
		_, err := pipe.Receive()
		assert.Equal(t, want, connect.CodeOf(err))
	}

	newHandler(service, g.Option())
	assert.ErrorContains(t, g.Verify(t.Context()), "/test.Fleet/Chat: the handler was not given to Protect")
}
