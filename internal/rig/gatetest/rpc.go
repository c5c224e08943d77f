package gatetest

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
)

// Text is the message of every method.
type Text = wrapperspb.StringValue

// The methods of the test service, one of each kind.
const (
	Unary    = "/test.Fleet/Unary"
	Upload   = "/test.Fleet/Upload"
	Download = "/test.Fleet/Download"
	Chat     = "/test.Fleet/Chat"
)

// Methods lists them.
var Methods = []string{Unary, Upload, Download, Chat}

// Pipe is one end of a call of any kind.
type Pipe struct {
	Send    func(*Text) error
	Receive func() (*Text, error)
	// CloseSend is the client's alone.
	CloseSend func() error
}

// Service is what an adapter's test must serve.
type Service struct {
	Core    *gate.Gate
	Client  *authz.Client
	Rules   map[string]gate.Rule
	Refuse  func(context.Context, *gate.Refusal) error
	Handler func(context.Context, Pipe) error
}

// Single runs the handler for a method that has one response.
func (s Service) Single(ctx context.Context, receive func() (*Text, error)) (*Text, error) {
	response := &Text{}
	err := s.Handler(ctx, Pipe{Receive: receive, Send: func(text *Text) error { response = text; return nil }})
	return response, err
}

// Once is the Receive of a method that has one request.
func Once(request *Text) func() (*Text, error) {
	return func() (text *Text, err error) {
		if text, request = request, nil; text == nil {
			return nil, io.EOF
		}
		return text, nil
	}
}

// Dial starts a call with an Authorization header, unless that is "".
type Dial func(ctx context.Context, method, authorization string) Pipe

// Status is an error as the client sees it.
type Status struct {
	Code    code.Code
	Message string
	Info    *errdetails.ErrorInfo
}

// RPC fits the suite to an adapter.
type RPC struct {
	// Serve starts a server on loopback that authenticates bearer tokens.
	Serve  func(*testing.T, Service) Dial
	Status func(error) Status
	// Error builds the transport's own error.
	Error func(code.Code, string) error
	// HalfDuplex leaves out Chat, which HTTP/1.1 cannot carry.
	HalfDuplex bool
}

// Run tests all that gRPC and Connect must do alike.
func (rpc RPC) Run(t *testing.T) {
	world := New(t)
	for name, test := range map[string]func(*suite, *testing.T){
		"every kind of call is decided and filtered":         (*suite).decides,
		"a method with no rule is denied":                    (*suite).deniesUndeclared,
		"a failing gate is internal":                         (*suite).failsClosed,
		"a handler's errors get their codes":                 (*suite).mapsErrors,
		"a hook builds the error but cannot allow":           (*suite).buildsErrors,
		"each message is checked before the handler sees it": (*suite).checksEachMessage,
		"an empty stream does not evade its rule":            (*suite).refusesEmptyStream,
		"revocation ends a handler that is receiving":        (*suite).endsReceiver,
		"revocation ends a handler that only sends":          (*suite).endsSender,
		"revocation frees a handler whose peer never reads":  (*suite).endsBlockedSender,
		"a handler can demand a fresh check":                 (*suite).rechecks,
	} {
		t.Run(name, func(t *testing.T) { test(&suite{RPC: rpc, World: world}, t) })
	}
}

type suite struct {
	RPC
	*World
	recheckEvery time.Duration
}

var (
	readSomewhere = gate.Require("miner:read").Somewhere()
	rebootMiner   = gate.Require("miner:reboot").At("miner", gate.From((*Text).GetValue))
)

func (s *suite) methods() []string {
	if s.HalfDuplex {
		return []string{Unary, Upload, Download}
	}
	return Methods
}

func (s *suite) service(rule gate.Rule, handler func(context.Context, Pipe) error) Service {
	return Service{
		Core:    s.Gate(gate.Config{RecheckEvery: s.recheckEvery}),
		Client:  s.Client,
		Rules:   map[string]gate.Rule{Unary: rule, Upload: rule, Download: rule, Chat: rule},
		Handler: handler,
	}
}

// operator returns a new operator of site 11, and a function that revokes the role.
func (s *suite) operator(t *testing.T) (authorization string, revoke func()) {
	principal := "user:" + t.Name()
	s.Assign(t, principal, "operator", "site:11")
	return s.Bearer(t, principal), func() { s.Revoke(t, principal, "operator", "site:11") }
}

func open(t *testing.T, dial Dial, method, authorization string, texts ...string) Pipe {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	pipe := dial(ctx, method, authorization)
	for _, text := range texts {
		_ = pipe.Send(&Text{Value: text}) // A refusal shows on the receiving side.
	}
	return pipe
}

func (s *suite) call(t *testing.T, dial Dial, method, authorization string, texts ...string) (string, Status) {
	pipe := open(t, dial, method, authorization, texts...)
	_ = pipe.CloseSend()
	reply, err := pipe.Receive()
	if err != nil {
		return "", s.Status(err)
	}
	return reply.GetValue(), Status{}
}

func (s *suite) listMiners(ctx context.Context, pipe Pipe) error {
	if _, err := pipe.Receive(); err != nil {
		return err
	}
	ids, err := s.Miners(ctx)
	return errors.Join(err, pipe.Send(&Text{Value: ids}))
}

func unreachable(t *testing.T) func(context.Context, Pipe) error {
	return func(context.Context, Pipe) error {
		t.Error("the handler ran")
		return nil
	}
}

func drain(pipe Pipe) error {
	for {
		if _, err := pipe.Receive(); err != nil {
			return err
		}
	}
}

func (s *suite) decides(t *testing.T) {
	olga := s.Bearer(t, "user:olga")
	dial := s.Serve(t, s.service(rebootMiner, s.listMiners))
	closed := s.Serve(t, s.service(gate.Require("site:manage"), unreachable(t)))
	for _, method := range s.methods() {
		ids, status := s.call(t, dial, method, olga, "1")
		assert.Equal(t, Status{}, status, method)
		assert.Equal(t, "1,4", ids, method)

		for _, miner := range []string{"2", "3", ""} {
			_, status = s.call(t, dial, method, olga, miner)
			assert.Equal(t, code.Code_PERMISSION_DENIED, status.Code, method)
			assert.Equal(t, map[string]string{"required": "miner:reboot", "scope": "miner:" + miner}, status.Info.GetMetadata(), method)
		}
		_, status = s.call(t, closed, method, olga, "1")
		assert.Equal(t, "DENIED", status.Info.GetReason(), method)
		for _, authorization := range []string{"", "Bearer wrong"} {
			_, status = s.call(t, closed, method, authorization, "1")
			assert.Equal(t, code.Code_UNAUTHENTICATED, status.Code, method)
		}
	}
}

func (s *suite) deniesUndeclared(t *testing.T) {
	service := s.service(gate.Public(), unreachable(t))
	service.Rules = nil
	dial, ada := s.Serve(t, service), s.Bearer(t, "user:ada")
	for _, method := range s.methods() {
		_, status := s.call(t, dial, method, ada, "1")
		assert.Equal(t, code.Code_PERMISSION_DENIED, status.Code, method)
	}
}

func (s *suite) failsClosed(t *testing.T) {
	service := s.service(gate.Public(), unreachable(t))
	service.Core = nil
	dial := s.Serve(t, service)
	for _, method := range s.methods() {
		_, status := s.call(t, dial, method, "", "1")
		assert.Equal(t, code.Code_INTERNAL, status.Code, method)
		assert.Equal(t, "internal error", status.Message, method)
	}
}

func (s *suite) mapsErrors(t *testing.T) {
	dial := s.Serve(t, s.service(readSomewhere, func(ctx context.Context, pipe Pipe) error {
		switch request, _ := pipe.Receive(); request.GetValue() {
		case "policy":
			return s.AddMiner(ctx)
		case "own":
			return s.Error(code.Code_ABORTED, "try again")
		default:
			return errors.New("a secret")
		}
	}))
	olga := s.Bearer(t, "user:olga")
	for _, method := range s.methods() {
		for request, want := range map[string]Status{
			"policy": {Code: code.Code_PERMISSION_DENIED, Message: "permission denied"},
			"own":    {Code: code.Code_ABORTED, Message: "try again"},
			"other":  {Code: code.Code_INTERNAL, Message: "internal error"},
		} {
			_, status := s.call(t, dial, method, olga, request)
			status.Info = nil
			assert.Equal(t, want, status, method)
		}
	}
}

func (s *suite) buildsErrors(t *testing.T) {
	service := s.service(gate.Require("site:manage"), unreachable(t))
	service.Refuse = func(_ context.Context, refusal *gate.Refusal) error {
		if refusal.Kind == gate.Denied {
			return s.Error(code.Code_NOT_FOUND, "no "+refusal.Required)
		}
		return nil
	}
	dial, olga := s.Serve(t, service), s.Bearer(t, "user:olga")
	for _, method := range s.methods() {
		_, status := s.call(t, dial, method, olga, "1")
		assert.Equal(t, Status{Code: code.Code_NOT_FOUND, Message: "no site:manage"}, status, method)
		_, status = s.call(t, dial, method, "", "1")
		assert.Equal(t, code.Code_UNAUTHENTICATED, status.Code, method)
	}
}

func (s *suite) checksEachMessage(t *testing.T) {
	seen := make(chan []string, 1)
	// This handler ignores every error, and reports success.
	dial := s.Serve(t, s.service(rebootMiner, func(_ context.Context, pipe Pipe) error {
		var texts []string
		for range 4 {
			if request, _ := pipe.Receive(); request.GetValue() != "" {
				texts = append(texts, request.GetValue())
			}
		}
		seen <- texts
		_ = pipe.Send(&Text{})
		return nil
	}))
	olga := s.Bearer(t, "user:olga")
	for _, method := range s.methods() {
		if method == Upload || method == Chat {
			_, status := s.call(t, dial, method, olga, "1", "4", "2", "1")
			assert.Equal(t, "miner:2", status.Info.GetMetadata()["scope"], method)
			assert.Equal(t, []string{"1", "4"}, Await(t, seen), method)
		}
	}
}

func (s *suite) refusesEmptyStream(t *testing.T) {
	dial := s.Serve(t, s.service(rebootMiner, func(_ context.Context, pipe Pipe) error {
		assert.NotErrorIs(t, drain(pipe), io.EOF)
		return pipe.Send(&Text{Value: "summary"})
	}))
	_, status := s.call(t, dial, Upload, s.Bearer(t, "user:olga"))
	assert.Equal(t, code.Code_PERMISSION_DENIED, status.Code)
}

func (s *suite) endsReceiver(t *testing.T) {
	s.recheckEvery = 20 * time.Millisecond
	started, ended := make(chan error, 1), make(chan error, 1)
	dial := s.Serve(t, s.service(rebootMiner, func(_ context.Context, pipe Pipe) error {
		_, err := pipe.Receive()
		started <- err
		ended <- drain(pipe)
		return nil
	}))
	for _, method := range s.methods() {
		if method == Upload || method == Chat {
			authorization, revoke := s.operator(t)
			pipe := open(t, dial, method, authorization, "1")
			require.NoError(t, Await(t, started), method)
			revoke()
			assert.ErrorContains(t, Await(t, ended), "permission denied", method)
			assert.Equal(t, code.Code_PERMISSION_DENIED, s.Status(drain(pipe)).Code, method)
		}
	}
}

func (s *suite) endsSender(t *testing.T) {
	s.recheckEvery = 20 * time.Millisecond
	dial := s.Serve(t, s.service(readSomewhere, func(_ context.Context, pipe Pipe) error {
		for pipe.Send(&Text{Value: "tick"}) == nil {
			time.Sleep(time.Millisecond)
		}
		return nil
	}))
	authorization, revoke := s.operator(t)
	pipe := open(t, dial, Download, authorization, "")
	// The stream outlasts several checks while the role is held.
	for range 100 {
		_, err := pipe.Receive()
		require.NoError(t, err)
	}
	revoke()
	assert.Equal(t, code.Code_PERMISSION_DENIED, s.Status(drain(pipe)).Code)
}

func (s *suite) endsBlockedSender(t *testing.T) {
	s.recheckEvery = 20 * time.Millisecond
	var sent atomic.Int64
	ended := make(chan error, 1)
	dial := s.Serve(t, s.service(readSomewhere, func(_ context.Context, pipe Pipe) (err error) {
		for err == nil {
			err = pipe.Send(&Text{Value: strings.Repeat("x", 1<<18)})
			sent.Add(1)
		}
		ended <- err
		return err
	}))
	authorization, revoke := s.operator(t)
	open(t, dial, Download, authorization, "")
	var before int64
	require.Eventually(t, func() bool {
		now := sent.Load()
		isStuck := now > 0 && now == before
		before = now
		return isStuck
	}, Patience, 200*time.Millisecond)
	revoke()
	assert.ErrorContains(t, Await(t, ended), "permission denied")
}

func (s *suite) rechecks(t *testing.T) {
	s.recheckEvery = time.Hour
	for _, method := range s.methods() {
		authorization, revoke := s.operator(t)
		dial := s.Serve(t, s.service(rebootMiner, func(ctx context.Context, pipe Pipe) error {
			_, err := pipe.Receive()
			assert.NoError(t, errors.Join(err, gate.Recheck(ctx)), method)
			revoke()
			return gate.Recheck(ctx)
		}))
		_, status := s.call(t, dial, method, authorization, "1")
		assert.Equal(t, code.Code_PERMISSION_DENIED, status.Code, method)
	}
}
