package grpcgate

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/authz/gate"
)

func (g *Gate) stream(service any, raw grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	ctx, err := g.core.Stream(raw.Context(), g.call(raw.Context(), nil), func(ctx context.Context, checks *gate.Stream) error {
		return handler(service, &guardedStream{ServerStream: raw, ctx: ctx, gate: g, checks: checks})
	})
	return g.status(ctx, err)
}

type guardedStream struct {
	grpc.ServerStream
	ctx    context.Context
	gate   *Gate
	checks *gate.Stream
}

func (s *guardedStream) Context() context.Context { return s.ctx }

func (s *guardedStream) RecvMsg(message any) error {
	return s.status(s.checks.Receive(message, func() error { return s.receive(message) }))
}

// receive reads into a message of its own, because an interrupted read runs on,
// and would fill the handler's with something that nobody has checked.
func (s *guardedStream) receive(message any) error {
	wanted, ok := message.(proto.Message)
	if !ok {
		return s.interruptibly(s.ServerStream.RecvMsg, message)
	}
	own := wanted.ProtoReflect().New().Interface()
	if err := s.interruptibly(s.ServerStream.RecvMsg, own); err != nil {
		return err
	}
	proto.Reset(wanted)
	proto.Merge(wanted, own)
	return nil
}

func (s *guardedStream) SendMsg(message any) error {
	return s.status(s.checks.Send(func() error { return s.interruptibly(s.ServerStream.SendMsg, message) }))
}

func (s *guardedStream) status(err error) error {
	if errors.Is(err, io.EOF) {
		return err
	}
	return s.gate.status(s.ctx, err)
}

// interruptibly stops waiting for the peer when the context ends. gRPC itself
// unblocks a transfer only when the handler returns, which then ends the goroutine.
func (s *guardedStream) interruptibly(transfer func(any) error, message any) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() { done <- transfer(message) }()
	select {
	case err := <-done:
		return err
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
}
