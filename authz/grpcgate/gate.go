// Package grpcgate puts a [gate.Gate] in front of every method of a gRPC
// server, unary or streaming.
//
//	g := grpcgate.New(gate.New(client, gate.Config{}), grpcgate.Config{Authenticate: grpcgate.Bearer(client)})
//	g.Declare(pb.Fleet_Reboot_FullMethodName, gate.Require("miner:reboot").At("miner", gate.From((*pb.RebootRequest).GetId)))
//	server := g.NewServer()
//	pb.RegisterFleetServer(server, service)
//	if err := g.Verify(ctx, server); err != nil {
//		return err
//	}
//	return server.Serve(listener)
//
// A refusal is a status with a google.rpc.ErrorInfo, whose metadata holds
// "required" and "scope" for a denial.
//
// A handler's error that has a code passes unchanged. Health and reflection methods need rules too.
//
// For a server that you make yourself, put [Gate.UnaryInterceptor] and [Gate.StreamInterceptor] first in each
// chain. A hand-written grpc.ServiceDesc can go around those, which only [Gate.NewServer] catches.
//
// With a codec whose messages are not proto.Message values, an interrupted receive may still fill its
// message later. Do not read a message after an error.
package grpcgate

import (
	"context"
	"errors"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/internal/rpcdetail"
)

// Authenticator says who is calling, from the metadata or the peer in ctx, as
// [gate.Call] describes.
type Authenticator func(ctx context.Context) (authz.Identity, error)

// Bearer authenticates API keys sent as the metadata "authorization: Bearer SECRET".
func Bearer(client *authz.Client) Authenticator {
	return func(ctx context.Context) (authz.Identity, error) {
		return gate.Bearer(ctx, client, metadata.ValueFromIncomingContext(ctx, "authorization"))
	}
}

// Token authenticates whatever is sent as the metadata "authorization: Bearer TOKEN".
func Token(verify gate.Verifier) Authenticator {
	return func(ctx context.Context) (authz.Identity, error) {
		return verify.Bearer(ctx, metadata.ValueFromIncomingContext(ctx, "authorization"))
	}
}

// Config says how to authenticate, and how to answer a refusal.
type Config struct {
	// Authenticate is required.
	Authenticate Authenticator
	// Refuse, if set, builds the error for a refusal. If it returns nil, the default stays.
	Refuse func(ctx context.Context, refusal *gate.Refusal) error
}

// Gate guards gRPC servers.
type Gate struct {
	core   *gate.Gate
	config Config
	rules  gate.Table[string]
	// These say whether each interceptor has been handed out.
	gaveUnary, gaveStream atomic.Bool
}

// New returns an adapter for core.
func New(core *gate.Gate, config Config) *Gate { return &Gate{core: core, config: config} }

// Declare gives a method, such as "/fleet.v1.Fleet/Reboot", its rule.
func (g *Gate) Declare(method string, rule gate.Rule) { g.rules.Declare(method, rule) }

// Rules lists each method with its rule, sorted.
func (g *Gate) Rules() []gate.Entry { return g.rules.Entries() }

// UnaryInterceptor is the gate on unary calls, for a server that is not from [Gate.NewServer].
// That server needs [Gate.StreamInterceptor] too, and [Gate.VerifyServer] for its boot guard.
func (g *Gate) UnaryInterceptor() grpc.UnaryServerInterceptor {
	g.gaveUnary.Store(true)
	return g.unary
}

// StreamInterceptor is the gate on streams. See [Gate.UnaryInterceptor].
func (g *Gate) StreamInterceptor() grpc.StreamServerInterceptor {
	g.gaveStream.Store(true)
	return g.stream
}

// call takes the method from the transport, since a unary handler may name another to its interceptor.
func (g *Gate) call(ctx context.Context, message any) gate.Call {
	call := gate.Call{Message: message, Authenticate: g.config.Authenticate}
	// If an earlier interceptor has discarded the context, the zero Rule denies.
	if method, ok := grpc.Method(ctx); ok {
		call.Name, call.Rule = method, g.rules.Lookup(method)
	}
	return call
}

func (g *Gate) unary(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	ctx, err := g.core.Admit(ctx, g.call(ctx, request))
	if err != nil {
		return nil, g.status(ctx, err)
	}
	response, err := handler(ctx, request)
	return response, g.status(ctx, err)
}

// status leaves alone an error that already has a code.
func (g *Gate) status(ctx context.Context, err error) error {
	if _, hasCode := status.FromError(err); hasCode {
		return err
	}
	refusal := g.core.Classify(ctx, err)
	if ctx.Err() != nil && errors.Is(refusal.Cause, context.Cause(ctx)) {
		return status.FromContextError(ctx.Err()).Err()
	}
	if g.config.Refuse != nil {
		// An error whose status is OK would report the call as a success.
		if custom := g.config.Refuse(ctx, refusal); status.Code(custom) != codes.OK {
			return custom
		}
	}
	plain := status.New(codes.Code(rpcdetail.Code(refusal)), refusal.Message)
	if detailed, err := plain.WithDetails(rpcdetail.Info(refusal)); err == nil {
		return detailed.Err()
	}
	return plain.Err()
}
