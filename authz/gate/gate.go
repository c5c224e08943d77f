package gate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/postern-authz/postern/authz"
)

// Config tunes a [Gate]. Its zero value enforces every rule.
type Config struct {
	// Fallback is a strong permission that, held at the root, opens whatever has
	// no rule. With "", that is denied to everyone. Verify reports it either way.
	Fallback string
	// ReportOnly logs the calls that would be denied or unauthenticated, and lets
	// them through. It is for a rollout. Internal failures still stop a call, and
	// row-level security and the handler's own checks still apply.
	ReportOnly bool
	// RecheckEvery is how often an open stream is checked against the database.
	// The default is 5 seconds. A check that takes over 5 seconds ends the stream.
	RecheckEvery time.Duration
	// Localize words a refusal for the caller. If it returns "", the default stays.
	Localize func(ctx context.Context, refusal *Refusal) string
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

// Gate decides for any number of adapters. It is safe for concurrent use. A
// Gate that is nil, or has a nil client, fails every call as [Internal].
type Gate struct {
	client  *authz.Client
	config  Config
	catalog atomic.Pointer[map[string]bool]
	// strangersBarred is until when, in Unix nanoseconds, strangers are taken to hold nothing.
	strangersBarred atomic.Int64
}

const defaultRecheckEvery = 5 * time.Second

var errNoClient = errors.New("the gate or its client is nil")

// New returns a gate that asks client.
func New(client *authz.Client, config Config) *Gate {
	if config.RecheckEvery <= 0 {
		config.RecheckEvery = defaultRecheckEvery
	}
	g := &Gate{client: client, config: config}
	if config.ReportOnly {
		g.logger().Warn("gate: REPORT-ONLY mode: rules are logged and NOT ENFORCED")
	}
	return g
}

// Call is a request, as an adapter presents it.
type Call struct {
	// Name is the route, method or opcode, for the log.
	Name string
	Rule Rule
	// Message is what [From] and [Pick] read.
	Message any
	// Authenticate says who is calling. For a caller who offers no proof it
	// returns an identity with no principal, and for bad proof
	// [ErrUnauthenticated] or [authz.ErrBadCredential]. Any other error is [Internal].
	Authenticate func(ctx context.Context) (authz.Identity, error)
	// LogLimit, if set, bounds how many refusals reach the log and the audit log.
	LogLimit *rate.Limiter
}

// Admit decides a call. It returns the context for the handler, or ctx itself
// and a [*Refusal].
func (g *Gate) Admit(ctx context.Context, call Call) (context.Context, error) {
	admitted, _, err := g.admit(ctx, call)
	return admitted, err
}

func (g *Gate) orClosed() *Gate {
	if g == nil {
		return &Gate{}
	}
	return g
}

func (g *Gate) logger() *slog.Logger { return cmp.Or(g.config.Logger, slog.Default()) }

// catch turns a panic in the application's code into an error.
func catch(err *error) {
	if value := recover(); value != nil {
		*err = fmt.Errorf("panic: %v\n%s", value, debug.Stack())
	}
}
