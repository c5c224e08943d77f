package grpcgate_test

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/grpcgate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

type text = gatetest.Text

func pipeOf(send, receive func(any) error) gatetest.Pipe {
	return gatetest.Pipe{
		Send: func(message *text) error { return send(message) },
		Receive: func() (*text, error) {
			message := &text{}
			return message, receive(message)
		},
	}
}

// describe writes what protoc would.
func describe(service gatetest.Service) *grpc.ServiceDesc {
	unary := func(_ any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
		request := &text{}
		if err := decode(request); err != nil {
			return nil, err
		}
		return intercept(ctx, request, &grpc.UnaryServerInfo{FullMethod: gatetest.Unary}, func(ctx context.Context, _ any) (any, error) {
			return service.Single(ctx, gatetest.Once(request))
		})
	}
	stream := func(_ any, stream grpc.ServerStream) error {
		return service.Handler(stream.Context(), pipeOf(stream.SendMsg, stream.RecvMsg))
	}
	download := func(_ any, stream grpc.ServerStream) error {
		pipe := pipeOf(stream.SendMsg, stream.RecvMsg)
		request, err := pipe.Receive()
		if err != nil {
			return err
		}
		pipe.Receive = gatetest.Once(request)
		return service.Handler(stream.Context(), pipe)
	}
	return &grpc.ServiceDesc{
		ServiceName: "test.Fleet",
		Methods:     []grpc.MethodDesc{{MethodName: "Unary", Handler: unary}},
		Streams: []grpc.StreamDesc{
			{StreamName: "Upload", Handler: stream, ClientStreams: true},
			{StreamName: "Download", Handler: download, ServerStreams: true},
			{StreamName: "Chat", Handler: stream, ClientStreams: true, ServerStreams: true},
		},
	}
}

func serve(t *testing.T, service gatetest.Service, options ...grpc.ServerOption) gatetest.Dial {
	g := grpcgate.New(service.Core, grpcgate.Config{Authenticate: grpcgate.Bearer(service.Client), Refuse: service.Refuse})
	for method, rule := range service.Rules {
		g.Declare(method, rule)
	}
	server := g.NewServer(options...)
	server.RegisterService(describe(service), nil)
	return listen(t, server)
}

func listen(t *testing.T, server *grpcgate.Server) gatetest.Dial {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)

	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return func(ctx context.Context, method, authorization string) gatetest.Pipe {
		if authorization != "" {
			ctx = metadata.AppendToOutgoingContext(ctx, "authorization", authorization)
		}
		stream, err := conn.NewStream(ctx, &grpc.StreamDesc{
			ClientStreams: method == gatetest.Upload || method == gatetest.Chat,
			ServerStreams: method == gatetest.Download || method == gatetest.Chat,
		}, method)
		require.NoError(t, err)
		pipe := pipeOf(stream.SendMsg, stream.RecvMsg)
		pipe.CloseSend = stream.CloseSend
		return pipe
	}
}

func TestEveryKindOfCallIsGated(t *testing.T) {
	t.Parallel()
	gatetest.RPC{
		Serve: func(t *testing.T, service gatetest.Service) gatetest.Dial { return serve(t, service) },
		Error: func(c code.Code, message string) error { return status.Error(codes.Code(c), message) },
		Status: func(err error) gatetest.Status {
			received := status.Convert(err)
			seen := gatetest.Status{Code: code.Code(received.Code()), Message: received.Message()}
			for _, detail := range received.Details() {
				seen.Info, _ = detail.(*errdetails.ErrorInfo)
			}
			return seen
		},
	}.Run(t)
}

func TestACatchAllHandlerHasNoRule(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	dial := serve(t, gatetest.Service{Core: w.Gate(gate.Config{}), Client: w.Client}, grpc.UnknownServiceHandler(func(any, grpc.ServerStream) error {
		t.Error("the handler ran")
		return nil
	}))
	_, err := dial(t.Context(), "/test.Other/Anything", w.Bearer(t, "user:ada")).Receive()
	assert.Equal(t, codes.PermissionDenied, status.Code(err))
}

func TestVerifyListsEveryFaultOfTheRealServer(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := grpcgate.New(w.Gate(gate.Config{}), grpcgate.Config{Authenticate: grpcgate.Bearer(w.Client)})
	server := g.NewServer()
	g.Declare(gatetest.Unary, gate.Public())
	require.NoError(t, g.Verify(t.Context(), server))

	server.RegisterService(describe(gatetest.Service{}), nil)
	g.Declare(gatetest.Unary, gate.Public())
	g.Declare(gatetest.Upload, gate.Require("miner:rebot"))
	assert.EqualError(t, g.Verify(t.Context(), server), `/test.Fleet/Chat: there is no rule
/test.Fleet/Download: there is no rule
/test.Fleet/Unary: the rule is declared twice
/test.Fleet/Upload: the rule names the unknown permission "miner:rebot"`)
	assert.ErrorContains(t, g.Verify(t.Context(), &grpcgate.Server{Server: grpc.NewServer()}), "not behind the gate")
}

func newGate(w *gatetest.World, config gate.Config, rules map[string]gate.Rule) *grpcgate.Gate {
	g := grpcgate.New(w.Gate(config), grpcgate.Config{Authenticate: grpcgate.Bearer(w.Client)})
	for method, rule := range rules {
		g.Declare(method, rule)
	}
	return g
}

func codeOf(t *testing.T, dial gatetest.Dial, method string) codes.Code {
	pipe := dial(t.Context(), method, "")
	_ = pipe.Send(&text{}) // A refusal shows on the receiving side.
	_, err := pipe.Receive()
	return status.Code(err)
}

func TestAStreamThatStreamsNeitherWayRefusesToBootAndToServe(t *testing.T) {
	t.Parallel()
	const method = "/test.Fleet/Bare"
	// Some versions of gRPC do run the interceptor, which must not be what refuses.
	g := newGate(gatetest.New(t), gate.Config{}, map[string]gate.Rule{method: gate.Public()})
	service := &grpc.ServiceDesc{ServiceName: "test.Fleet", Streams: []grpc.StreamDesc{{
		StreamName: "Bare",
		Handler: func(any, grpc.ServerStream) error {
			t.Error("the handler ran")
			return nil
		},
	}}}
	server := g.NewServer()
	server.RegisterService(service, nil)
	assert.ErrorContains(t, g.Verify(t.Context(), server), method+": the stream sets neither ClientStreams nor ServerStreams")
	assert.Equal(t, codes.Internal, codeOf(t, listen(t, server), method))

	around := g.NewServer()
	around.Server.RegisterService(service, nil)
	assert.EqualError(t, g.Verify(t.Context(), around), "test.Fleet: the service was not registered with the gate's Server")
}

func TestAUnaryHandlerCannotBorrowARuleOrAnswerWithoutOne(t *testing.T) {
	t.Parallel()
	const borrows, skips = "/test.Fleet/Borrows", "/test.Fleet/Skips"
	w := gatetest.New(t)
	g := newGate(w, gate.Config{}, map[string]gate.Rule{gatetest.Unary: gate.Public(), borrows: gate.Authenticated(), skips: gate.Authenticated()})
	service := describe(gatetest.Service{Handler: func(context.Context, gatetest.Pipe) error { return nil }})
	service.Methods = append(service.Methods,
		grpc.MethodDesc{MethodName: "Borrows", Handler: service.Methods[0].Handler},
		grpc.MethodDesc{MethodName: "Skips", Handler: func(any, context.Context, func(any) error, grpc.UnaryServerInterceptor) (any, error) {
			return &text{Value: "a secret"}, nil
		}})
	server := g.NewServer()
	server.RegisterService(service, nil)
	dial := listen(t, server)
	assert.Equal(t, codes.OK, codeOf(t, dial, gatetest.Unary))
	assert.Equal(t, codes.Unauthenticated, codeOf(t, dial, borrows))
	assert.Equal(t, codes.Internal, codeOf(t, dial, skips))
	assert.Contains(t, w.Log.String(), skips+": the handler did not call the interceptor")
}

// signalling tells when the transport has filled a message.
type signalling struct {
	grpc.ServerStream
	received chan struct{}
}

func (s signalling) RecvMsg(message any) error {
	defer close(s.received)
	return s.ServerStream.RecvMsg(message)
}

func TestAMessageThatComesAfterARefusalDoesNotReachTheHandler(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	started, refused, received, seen := make(chan struct{}), make(chan error, 1), make(chan struct{}), make(chan string, 1)
	dial := serve(t, gatetest.Service{
		Core: w.Gate(gate.Config{RecheckEvery: 20 * time.Millisecond}), Client: w.Client,
		Rules: map[string]gate.Rule{gatetest.Chat: gate.Require("miner:read")},
		Handler: func(_ context.Context, pipe gatetest.Pipe) error {
			close(started)
			message, err := pipe.Receive()
			refused <- err
			<-received
			seen <- message.GetValue()
			return nil
		},
	}, grpc.StreamInterceptor(func(service any, raw grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		return next(service, signalling{raw, received})
	}))

	pipe := dial(t.Context(), gatetest.Chat, w.Bearer(t, "user:vic"))
	gatetest.Await(t, started)
	w.Revoke(t, "user:vic", "viewer", "")
	require.Equal(t, codes.PermissionDenied, status.Code(gatetest.Await(t, refused)))
	require.NoError(t, pipe.Send(&text{Value: "late"}))
	assert.Empty(t, gatetest.Await(t, seen))
}
