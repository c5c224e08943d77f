package msggate_test

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/msggate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

const (
	opLogin uint16 = iota + 1
	opPing
	opReboot
	opUndeclared
)

type message = msggate.Message[uint16, string]

// frame is a refusal, or a handler's answer.
type frame struct {
	msggate.Reply[uint16]
	Miners string
}

func newGate(core *gate.Gate, config msggate.Config) *msggate.Gate[uint16, string] {
	g := msggate.New[uint16, string](core, config)
	g.Declare(opLogin, gate.Public())
	g.Declare(opPing, gate.Public())
	g.Declare(opReboot, gate.Require("miner:reboot").At("miner", gate.From(func(body string) string { return body })))
	return g
}

// serve speaks JSON lines.
func serve(ctx context.Context, w *gatetest.World, g *msggate.Gate[uint16, string], conn net.Conn) {
	defer conn.Close()
	var identity authz.Identity
	in, out := json.NewDecoder(conn), json.NewEncoder(conn)
	handle := g.Protect(msggate.Peer[uint16]{
		Authenticate: func(context.Context) (authz.Identity, error) { return identity, nil },
		Refuse:       func(_ context.Context, reply msggate.Reply[uint16]) error { return out.Encode(reply) },
	}, func(ctx context.Context, m message) (err error) {
		answer := frame{Reply: msggate.Reply[uint16]{Opcode: m.Opcode, Sequence: m.Sequence}}
		if m.Opcode == opLogin {
			identity, err = w.Client.Authenticate(ctx, m.Body)
		} else {
			answer.Miners, err = w.Miners(ctx)
		}
		return errors.Join(err, out.Encode(answer))
	})
	for m := (message{}); in.Decode(&m) == nil; {
		if err := handle(ctx, m); err != nil && !errors.As(err, new(*gate.Refusal)) {
			return
		}
	}
}

type peer struct {
	t   *testing.T
	in  *json.Decoder
	out *json.Encoder
}

func dial(t *testing.T, w *gatetest.World, g *msggate.Gate[uint16, string]) peer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	conn, err := net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(gatetest.Patience)))
	accepted, err := listener.Accept()
	require.NoError(t, err)
	go serve(t.Context(), w, g, accepted)
	return peer{t, json.NewDecoder(conn), json.NewEncoder(conn)}
}

func (p peer) send(opcode uint16, sequence uint64, body string) {
	require.NoError(p.t, p.out.Encode(message{Opcode: opcode, Sequence: sequence, Body: body}))
}

func (p peer) receive() (answer frame) {
	require.NoError(p.t, p.in.Decode(&answer))
	return answer
}

func (p peer) ask(opcode uint16, sequence uint64, body string) frame {
	p.send(opcode, sequence, body)
	return p.receive()
}

func TestEachMessageOfAConnectionIsDecided(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	p := dial(t, w, newGate(w.Gate(gate.Config{}), msggate.Config{}))
	_, secret := w.Key(t, "user:olga")

	assert.Equal(t, gate.Unauthenticated, p.ask(opReboot, 1, "1").Refusal.Kind)
	assert.Nil(t, p.ask(opLogin, 2, secret).Refusal)
	assert.Equal(t, "1,4", p.ask(opReboot, 3, "1").Miners)
	assert.Equal(t, msggate.Reply[uint16]{Opcode: opReboot, Sequence: 4, Refusal: &gate.Refusal{
		Kind: gate.Denied, Message: "permission denied", Required: "miner:reboot", Scope: "miner:2",
	}}, p.ask(opReboot, 4, "2").Reply)
	assert.Equal(t, gate.Denied, p.ask(opUndeclared, 5, "").Refusal.Kind)

	w.Revoke(t, "user:olga", "operator", "site:11")
	assert.Equal(t, gate.Denied, p.ask(opReboot, 6, "1").Refusal.Kind)
}

func TestAFloodGetsFewRepliesAndLogsAndStaysDenied(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := newGate(w.Gate(gate.Config{}), msggate.Config{RefusalBurst: 3, RefusalEvery: time.Hour})
	_, secret := w.Key(t, "user:olga")
	flooder := dial(t, w, g)
	flooder.ask(opLogin, 0, secret)
	for sequence := range uint64(10) {
		flooder.send(opReboot+uint16(sequence%2), sequence, "2")
	}
	flooder.send(opReboot, 100, "1")

	for sequence := range uint64(3) {
		reply := flooder.receive()
		assert.Equal(t, sequence, reply.Sequence)
		assert.NotNil(t, reply.Refusal)
	}
	assert.Equal(t, frame{msggate.Reply[uint16]{Opcode: opReboot, Sequence: 100}, "1,4"}, flooder.receive())
	assert.Equal(t, 3, strings.Count(w.Log.String(), "gate: refused"))
	assert.NotNil(t, dial(t, w, g).ask(opReboot, 1, "2").Refusal, "another connection has its own allowance")
	assert.Equal(t, 3, w.Denials(t))
}

func TestPastTheRateAMessageWaitsBeforeItIsDecided(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var decided atomic.Int64
		g := newGate(gate.NewOffline(gate.Config{Logger: slog.New(slog.DiscardHandler)}), msggate.Config{})
		handle := g.Protect(msggate.Peer[uint16]{Authenticate: func(context.Context) (authz.Identity, error) {
			decided.Add(1)
			return authz.Identity{}, nil
		}}, nil)
		ctx, cancel := context.WithTimeout(t.Context(), 950*time.Millisecond)
		defer cancel()
		var flood sync.WaitGroup
		for range 500 {
			flood.Go(func() { assert.ErrorAs(t, handle(ctx, message{Opcode: opReboot, Body: "1"}), new(*gate.Refusal)) })
		}
		flood.Wait()
		// The burst, the one that passes the rate, and then one in each tenth of a second of this bubble's clock.
		assert.EqualValues(t, 5+1+9, decided.Load())
	})
}

func TestAMessageStaysDeniedWhenItsReplyFails(t *testing.T) {
	t.Parallel()
	g := newGate(gatetest.New(t).Gate(gate.Config{}), msggate.Config{})
	never := func(context.Context, message) error {
		t.Error("the handler ran")
		return nil
	}
	err := g.Protect(msggate.Peer[uint16]{
		Authenticate: func(context.Context) (authz.Identity, error) {
			return authz.Identity{Tenant: gatetest.Tenant, Principal: "user:vic"}, nil
		},
		Refuse: func(context.Context, msggate.Reply[uint16]) error { return net.ErrClosed },
	}, never)(t.Context(), message{Opcode: opReboot, Body: "1"})
	assert.ErrorIs(t, err, authz.ErrDenied)
	assert.ErrorIs(t, err, net.ErrClosed)
	assert.EqualError(t, g.Protect(msggate.Peer[uint16]{}, never)(t.Context(), message{Opcode: opPing}), "internal error")
}

func TestVerifyListsEveryFault(t *testing.T) {
	t.Parallel()
	g := newGate(gatetest.New(t).Gate(gate.Config{}), msggate.Config{})
	require.NoError(t, g.Verify(t.Context(), []uint16{opLogin, opPing, opReboot}))
	g.Declare(opPing, gate.Public())
	assert.EqualError(t, g.Verify(t.Context(), []uint16{opPing, opUndeclared}), "2: the rule is declared twice\n4: there is no rule")
	g.Declare(opUndeclared, gate.Require("miner:read").At("miner", gate.From(func(body []byte) string { return string(body) })))
	assert.ErrorContains(t, g.Verify(t.Context(), nil), "4: the rule reads a []uint8, but the message is a string")
}
