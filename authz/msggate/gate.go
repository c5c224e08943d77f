// Package msggate puts a [gate.Gate] in front of the messages of a long-lived
// connection, such as TCP or WebSocket. The application keeps its own framing.
//
//	g := msggate.New[uint16, []byte](gate.New(client, gate.Config{}), msggate.Config{})
//	g.Declare(opReboot, gate.Require("miner:reboot").At("miner", gate.From(minerOf)))
//	if err := g.Verify(ctx, slices.Collect(maps.Keys(handlers))); err != nil {
//		return err
//	}
//
//	// For each connection:
//	handle := g.Protect(msggate.Peer[uint16]{Authenticate: session.Identity, Refuse: session.Refuse}, dispatch)
//
// Each message is decided anew, so revocation reaches an open connection.
//
// What the server pushes is not gated: call [gate.Recheck] with the context of the message that subscribed.
package msggate

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"golang.org/x/time/rate"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
)

// Message is one decoded frame. Its Body is what [gate.From] and [gate.Pick] read.
type Message[Opcode comparable, Body any] struct {
	Opcode   Opcode
	Sequence uint64
	Body     Body
}

// Handler handles a message.
type Handler[Opcode comparable, Body any] func(ctx context.Context, message Message[Opcode, Body]) error

// Reply tells a peer which message was refused, and why.
type Reply[Opcode comparable] struct {
	Opcode   Opcode        `json:"opcode"`
	Sequence uint64        `json:"sequence"`
	Refusal  *gate.Refusal `json:"refusal"`
}

// Peer is the other end of one connection.
type Peer[Opcode comparable] struct {
	// Authenticate says who the peer is now, as [gate.Call] describes. It is
	// required, and is called for each message, so a login may come mid-connection.
	Authenticate func(ctx context.Context) (authz.Identity, error)
	// Refuse sends a reply, and should have a write deadline. If it is nil, none is sent.
	Refuse func(ctx context.Context, reply Reply[Opcode]) error
}

// Config limits one connection's refusals. One that is past their rate gets no reply and no
// log entry, and the next message waits a tenth of a second, or RefusalEvery if that is less.
type Config struct {
	// RefusalBurst is how many there may be at once. The default is 5.
	RefusalBurst int
	// RefusalEvery is how often there may be one more. The default is a second.
	RefusalEvery time.Duration
}

const (
	defaultRefusalBurst = 5
	defaultRefusalEvery = time.Second
)

// Gate guards the messages of one protocol.
type Gate[Opcode comparable, Body any] struct {
	core   *gate.Gate
	config Config
	rules  gate.Table[Opcode]
}

// New returns an adapter for core.
func New[Opcode comparable, Body any](core *gate.Gate, config Config) *Gate[Opcode, Body] {
	if config.RefusalBurst <= 0 {
		config.RefusalBurst = defaultRefusalBurst
	}
	if config.RefusalEvery <= 0 {
		config.RefusalEvery = defaultRefusalEvery
	}
	return &Gate[Opcode, Body]{core: core, config: config}
}

// Declare gives an opcode its rule.
func (g *Gate[Opcode, Body]) Declare(opcode Opcode, rule gate.Rule) { g.rules.Declare(opcode, rule) }

// Verify is the boot guard: its error lists every faulty rule, and each of the
// opcodes that has none. Give it the keys of the table that dispatches.
func (g *Gate[Opcode, Body]) Verify(ctx context.Context, registered []Opcode) error {
	faults := []error{g.rules.Verify(ctx, g.core, registered)}
	for _, entry := range g.Rules() {
		if err := entry.Rule.Fits(reflect.TypeFor[Body](), nil); err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", entry.Name, err))
		}
	}
	return errors.Join(faults...)
}

// Rules lists each opcode with its rule, sorted as text.
func (g *Gate[Opcode, Body]) Rules() []gate.Entry { return g.rules.Entries() }

// Protect returns the handler for one connection. All other middleware belongs
// in next, so that none of it sees a refused message.
//
// For such a message the result matches [*gate.Refusal], whether the reply was
// sent, dropped or failed; if it failed, the result matches that error too.
// The errors of next come back as they are.
func (g *Gate[Opcode, Body]) Protect(peer Peer[Opcode], next Handler[Opcode, Body]) Handler[Opcode, Body] {
	refusals, logs := newBrake(g.newLimiter(), g.config.RefusalEvery), g.newLimiter()
	return func(ctx context.Context, message Message[Opcode, Body]) error {
		if err := refusals.wait(ctx); err != nil {
			return errors.Join(&gate.Refusal{Kind: gate.Internal, Cause: err}, err)
		}
		ctx, err := g.core.Admit(ctx, gate.Call{
			Name:         fmt.Sprint("opcode ", message.Opcode),
			Rule:         g.rules.Lookup(message.Opcode),
			Message:      message.Body,
			Authenticate: peer.Authenticate,
			LogLimit:     logs,
		})
		mayReply := refusals.release(err != nil)
		if err == nil {
			return next(ctx, message)
		}
		if peer.Refuse == nil || !mayReply {
			return err
		}
		return errors.Join(err, peer.Refuse(ctx, Reply[Opcode]{message.Opcode, message.Sequence, g.core.Classify(ctx, err)}))
	}
}

func (g *Gate[Opcode, Body]) newLimiter() *rate.Limiter {
	return rate.NewLimiter(rate.Every(g.config.RefusalEvery), g.config.RefusalBurst)
}
