package grpcgate_test

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	pb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/grpcgate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

func TestTheInterceptorsGuardAServerThatExists(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := grpcgate.New(w.Gate(gate.Config{}), grpcgate.Config{Authenticate: grpcgate.Token(w.Client.Authenticate)})
	g.Declare(pb.Health_Check_FullMethodName, gate.Require("site:manage"))
	unary := grpc.ChainUnaryInterceptor(g.UnaryInterceptor())
	assert.ErrorContains(t, g.VerifyServer(t.Context(), grpc.NewServer(unary)), "give it both")

	server := grpc.NewServer(unary, grpc.ChainStreamInterceptor(g.StreamInterceptor()))
	pb.RegisterHealthServer(server, health.NewServer())
	assert.EqualError(t, g.VerifyServer(t.Context(), server), "/grpc.health.v1.Health/Watch: there is no rule")

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer conn.Close()
	client, ada := pb.NewHealthClient(conn), metadata.AppendToOutgoingContext(t.Context(), "authorization", w.Bearer(t, "user:ada"))

	_, err = client.Check(ada, &pb.HealthCheckRequest{})
	assert.NoError(t, err)
	_, err = client.Check(t.Context(), &pb.HealthCheckRequest{})
	assert.Equal(t, codes.Unauthenticated, status.Code(err))
	stream, err := client.Watch(ada, &pb.HealthCheckRequest{})
	require.NoError(t, err)
	_, err = stream.Recv()
	assert.Equal(t, codes.PermissionDenied, status.Code(err))

	g.Declare(pb.Health_Watch_FullMethodName, gate.Require("miner:read").At("miner", gate.From((*text).GetValue)))
	assert.ErrorContains(t, g.VerifyServer(t.Context(), server), "Watch: the rule reads a *wrapperspb.StringValue")
}
