package gate

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"strings"

	"github.com/postern-authz/postern/authz"
)

// ErrUnauthenticated is what an authenticator returns, or wraps, for bad proof.
var ErrUnauthenticated = errors.New("unauthenticated")

// Kind sorts refusals, so that each adapter can choose its status code.
type Kind string

// The gate's own decisions are the first three. The rest come from a handler's
// error, or from a stream that is past a limit.
const (
	Unauthenticated Kind = "unauthenticated"
	Denied          Kind = "denied"
	Internal        Kind = "internal"
	NotFound        Kind = "not_found"
	Invalid         Kind = "invalid"
	Conflict        Kind = "conflict"
)

var defaultMessages = map[Kind]string{
	Unauthenticated: "authentication is required",
	Denied:          "permission denied",
	Internal:        "internal error",
	NotFound:        "not found",
	Invalid:         "invalid argument",
	Conflict:        "the request conflicts with the current state",
}

// Refusal is why a call did not succeed. All of it but Cause is fit for the
// caller: it holds no role names, and nothing about what they do hold. A
// handler may return one of its own.
type Refusal struct { //nolint:errname // It is as much a reply, sent as JSON, as an error.
	Kind    Kind   `json:"kind"`
	Message string `json:"message"`
	// Required is what a [Denied] caller was asked for: "miner:read", "a and b",
	// "a or b", "level 50" or "authenticated". It is "" if there is no rule, or if
	// the database refused a write.
	Required string `json:"required"`
	// Scope is where it was asked for, or "" for the root or somewhere.
	Scope string `json:"scope"`
	// Cause is for the server's eyes only.
	Cause error `json:"-"`
}

// Error returns the message for the caller.
func (r *Refusal) Error() string { return cmp.Or(r.Message, string(r.Kind)) }

// Is matches a denial with [authz.ErrDenied], and a lack of proof with [ErrUnauthenticated].
func (r *Refusal) Is(target error) bool {
	return (r.Kind == Denied && target == authz.ErrDenied) || (r.Kind == Unauthenticated && target == ErrUnauthenticated)
}

// Classify turns an error from the gate or from a handler into a refusal. One
// that it does not know is [Internal], and is logged.
func (g *Gate) Classify(ctx context.Context, err error) *Refusal {
	g = g.orClosed()
	if given, ok := errors.AsType[*Refusal](err); ok && defaultMessages[given.Kind] != "" {
		return g.word(ctx, *given)
	}
	refusal := Refusal{Kind: kindOf(authz.Classify(err)), Cause: err}
	switch identity, _ := authz.IdentityFrom(ctx); {
	case refusal.Kind == Internal:
		g.logger().Log(ctx, failureLevel(ctx), "gate: the handler failed", "error", err)
	case refusal.Kind == Denied && identity.Principal == anyone:
		refusal.Kind = Unauthenticated
	case refusal.Kind == Denied:
		if denied, ok := errors.AsType[*authz.DeniedError](err); ok {
			refusal.Required, refusal.Scope = strings.Join(denied.Permissions, " or "), denied.Scope
		}
	}
	return g.word(ctx, refusal)
}

// errorKinds is in order: a missing identity is a bug, though it matches ErrDenied.
var errorKinds = []struct {
	err  error
	kind Kind
}{
	{authz.ErrNoIdentity, Internal},
	{authz.ErrDenied, Denied},
	{ErrUnauthenticated, Unauthenticated},
	{authz.ErrBadCredential, Unauthenticated},
	{authz.ErrNotFound, NotFound},
	{sql.ErrNoRows, NotFound}, // pgx.ErrNoRows matches it too
	{authz.ErrInvalid, Invalid},
	{authz.ErrTooLarge, Invalid},
	{authz.ErrExists, Conflict},
	{authz.ErrInUse, Conflict},
	{authz.ErrLastHolder, Conflict},
	{authz.ErrCycle, Conflict},
}

func kindOf(err error) Kind {
	for _, known := range errorKinds {
		if errors.Is(err, known.err) {
			return known.kind
		}
	}
	return Internal
}

// word makes a refusal ready to send.
func (g *Gate) word(ctx context.Context, refusal Refusal) *Refusal {
	refusal.Scope = printable(refusal.Scope)
	if refusal.Message == "" {
		refusal.Message = defaultMessages[refusal.Kind]
		localized, err := g.localize(ctx, refusal)
		if err != nil {
			g.logger().ErrorContext(ctx, "gate: Localize failed", "error", err)
		}
		refusal.Message = cmp.Or(localized, refusal.Message)
	}
	return &refusal
}

// localize survives a panic, which on the goroutine that rechecks a stream would end the program.
func (g *Gate) localize(ctx context.Context, refusal Refusal) (message string, err error) {
	if g.config.Localize == nil {
		return "", nil
	}
	defer catch(&err)
	return g.config.Localize(ctx, &refusal), nil
}

// maxEcho is longer than any real reference.
const maxEcho = 1024

// printable fits a caller's text for a log line or a protobuf string.
func printable(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxEcho)], "\uFFFD")
}
