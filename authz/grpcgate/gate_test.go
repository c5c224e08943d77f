package grpcgate_test

import (
	"context"
	"net"
	"testing"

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
	"github.com/postern-authz/postern/internal/gatetest"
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
	assert.ErrorContains(t, g.Verify(t.Context(), grpc.NewServer()), "not behind the gate")
}
