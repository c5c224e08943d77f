// Package connectgate puts a [gate.Gate] in front of Connect handlers, unary or
// streaming, on all three of Connect's protocols.
//
//	g := connectgate.New(gate.New(client, gate.Config{}), connectgate.Config{Authenticate: connectgate.Bearer(client)})
//	g.Declare(pbconnect.FleetRebootProcedure, gate.Require("miner:reboot").At("miner", gate.From((*pb.RebootRequest).GetId)))
//	mux.Handle(g.Protect(pbconnect.NewFleetHandler(service, g.Option())))
//	if err := g.Verify(ctx); err != nil {
//		return err
//	}
//
// A handler needs both Option and Protect, and with only one of them it refuses
// every call. A refusal is an error with a google.rpc.ErrorInfo, whose metadata
// holds "required" and "scope" for a denial.
//
// A handler's error that has a code passes unchanged.
//
// Protect refuses a caller whom no message could help before the body is read. Other callers' messages are
// read whole, as is any message for a Pick, and a small gzip body can unpack to gigabytes. So always give
// connect.WithReadMaxBytes. A unary rule with At is decided after that, by a second query if the cache is off.
//
// On chi, register the result of Protect with router.Handle(path+"*", handler). If you wrap it in middleware,
// httpgate no longer knows it, so register that with the rule gate.Exempt. Middleware that wraps the
// ResponseWriter needs an Unwrap method, or the gate may be unable to interrupt a blocked stream.
// A send that is blocked when a stream is refused gets one more second.
package connectgate

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/internal/lib/gated"
	"github.com/postern-authz/postern/internal/rpcdetail"
)

// Authenticator says who sent a request, as [gate.Call] describes. It must not read the body.
type Authenticator func(r *http.Request) (authz.Identity, error)

// Bearer authenticates API keys sent as "Authorization: Bearer SECRET".
func Bearer(client *authz.Client) Authenticator {
	return func(r *http.Request) (authz.Identity, error) {
		return gate.Bearer(r.Context(), client, r.Header.Values("Authorization"))
	}
}

// Token authenticates whatever is sent as "Authorization: Bearer TOKEN".
func Token(verify gate.Verifier) Authenticator {
	return func(r *http.Request) (authz.Identity, error) {
		return verify.Bearer(r.Context(), r.Header.Values("Authorization"))
	}
}

// Config says how to authenticate, and how to answer a refusal.
type Config struct {
	// Authenticate is required.
	Authenticate Authenticator
	// Refuse, if set, builds the error for a refusal. If it returns nil, the default stays.
	Refuse func(ctx context.Context, refusal *gate.Refusal) error
}

// Gate guards Connect handlers.
type Gate struct {
	core   *gate.Gate
	config Config
	rules  gate.Table[string]

	mu sync.Mutex
	// unclaimed counts, for each procedure built with Option, the handlers that Protect has yet to get.
	unclaimed map[string]int
	specs     map[string]connect.Spec
	// bare are the paths that were given to Protect with no such handler.
	bare []string
}

// New returns an adapter for core.
func New(core *gate.Gate, config Config) *Gate {
	return &Gate{core: core, config: config, unclaimed: map[string]int{}, specs: map[string]connect.Spec{}}
}

// Declare gives a procedure, such as "/fleet.v1.Fleet/Reboot", its rule.
func (g *Gate) Declare(procedure string, rule gate.Rule) { g.rules.Declare(procedure, rule) }

// Rules lists each procedure with its rule, sorted.
func (g *Gate) Rules() []gate.Entry { return g.rules.Entries() }

// Option checks the calls and messages of the handlers that are built with it.
// Interceptors in later options run after it.
func (g *Gate) Option() connect.HandlerOption {
	return connect.WithConditionalHandlerOptions(func(spec connect.Spec) []connect.HandlerOption {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.unclaimed[spec.Procedure]++
		g.specs[spec.Procedure] = spec
		return []connect.HandlerOption{connect.WithInterceptors(interceptor{g})}
	})
}

// Protect takes and returns what a generated constructor does. It authenticates a request
// before its body is read, and lets the gate interrupt a blocked stream. Call it once for
// each handler; the result may be served in many places, and on a mux that httpgate protects.
func (g *Gate) Protect(path string, handler http.Handler) (string, http.Handler) {
	checked, errorWriter := g.claim(path), connect.NewErrorWriter()
	return path, &gated.Handler{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		behind := exchange{w: w, r: r, procedure: r.URL.Path}
		var err error
		switch spec, ok := checked[r.URL.Path]; {
		case !ok:
			err = connect.NewError(connect.CodeUnimplemented, errors.New("the gate knows no such procedure"))
		case spec.StreamType == connect.StreamTypeUnary:
			behind.admit, err = g.core.Screen(r.Context(), g.call(spec, behind))
		}
		if err != nil {
			_ = errorWriter.Write(w, r, g.status(r.Context(), err)) // It fails only if the caller has gone.
			return
		}
		handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), exchangeKey{}, behind)))
	})}
}

// claim returns the procedures under path that were built with Option. Each
// counts once, so that one handler's Option does not vouch for another handler.
func (g *Gate) claim(path string) map[string]connect.Spec {
	g.mu.Lock()
	defer g.mu.Unlock()
	claimed := map[string]connect.Spec{}
	for procedure, handlers := range g.unclaimed {
		isUnder := procedure == path || (strings.HasSuffix(path, "/") && strings.HasPrefix(procedure, path))
		if isUnder && handlers > 0 {
			claimed[procedure] = g.specs[procedure]
			g.unclaimed[procedure]--
		}
	}
	if len(claimed) == 0 {
		g.bare = append(g.bare, path)
	}
	return claimed
}

// Verify is the boot guard: its error lists every faulty rule, each procedure
// that has none, and each handler that lacks Option or Protect. Give it the
// descriptors of the services to also find those that have neither.
func (g *Gate) Verify(ctx context.Context, services ...protoreflect.ServiceDescriptor) error {
	g.mu.Lock()
	unclaimed, bare := maps.Clone(g.unclaimed), slices.Clone(g.bare)
	g.mu.Unlock()

	var faults []error
	procedures := slices.Sorted(maps.Keys(unclaimed))
	for _, procedure := range procedures {
		if unclaimed[procedure] > 0 {
			faults = append(faults, fmt.Errorf("%s: the handler was not given to Protect", procedure))
		}
	}
	for _, procedure := range proceduresOf(services) {
		if _, built := unclaimed[procedure]; !built {
			bare = append(bare, procedure)
		}
	}
	slices.Sort(bare)
	for _, path := range slices.Compact(bare) {
		faults = append(faults, fmt.Errorf("%s: no handler was built with the gate's Option", path))
	}
	if g.config.Authenticate == nil {
		faults = append(faults, errors.New("there is no Authenticate function"))
	}
	return errors.Join(g.rules.Verify(ctx, g.core, append(procedures, proceduresOf(services)...)), rpcdetail.Misfits(&g.rules), errors.Join(faults...))
}

func proceduresOf(services []protoreflect.ServiceDescriptor) []string {
	var procedures []string
	for _, service := range services {
		for i := range service.Methods().Len() {
			procedures = append(procedures, fmt.Sprintf("/%s/%s", service.FullName(), service.Methods().Get(i).Name()))
		}
	}
	return procedures
}

// status leaves alone an error that already has a code.
func (g *Gate) status(ctx context.Context, err error) error {
	if _, hasCode := errors.AsType[*connect.Error](err); hasCode || err == nil {
		return err
	}
	refusal := g.core.Classify(ctx, err)
	if ctx.Err() != nil && errors.Is(refusal.Cause, context.Cause(ctx)) {
		return ctx.Err() // Connect gives it the right code.
	}
	if g.config.Refuse != nil {
		if custom := g.config.Refuse(ctx, refusal); custom != nil {
			return custom
		}
	}
	coded := connect.NewError(connect.Code(rpcdetail.Code(refusal)), refusal)
	if detail, err := connect.NewErrorDetail(rpcdetail.Info(refusal)); err == nil {
		coded.AddDetail(detail)
	}
	return coded
}
