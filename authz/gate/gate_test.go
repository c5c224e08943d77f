package gate_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

const admitted gate.Kind = "admitted"

var message = gate.From(func(text string) string { return text })

func as(principal string) authz.Identity {
	return authz.Identity{Tenant: gatetest.Tenant, Principal: principal}
}

func call(identity authz.Identity, rule gate.Rule, text string) gate.Call {
	return gate.Call{Name: "test", Rule: rule, Message: text, Authenticate: func(context.Context) (authz.Identity, error) { return identity, nil }}
}

func kindOf(err error) gate.Kind {
	if refusal, ok := errors.AsType[*gate.Refusal](err); ok {
		return refusal.Kind
	}
	if err != nil {
		return gate.Kind(err.Error())
	}
	return admitted
}

func decide(t *testing.T, g *gate.Gate, c gate.Call) gate.Kind {
	_, err := g.Admit(t.Context(), c)
	return kindOf(err)
}

func TestEachRuleAdmitsExactlyThoseWhoMeetIt(t *testing.T) {
	t.Parallel()
	pick := gate.Pick(func(command string) gate.Rule {
		return map[string]gate.Rule{
			"ping": gate.Public(),
			"1":    gate.Require("miner:reboot").At("miner", message),
		}[command]
	})
	for name, options := range map[string][]authz.Option{"live": nil, "cached": {authz.WithCache(authz.CacheConfig{})}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := gatetest.New(t, options...).Gate(gate.Config{})
			for i, test := range []struct {
				rule         gate.Rule
				text, admits string
			}{
				{gate.Public(), "", "ada vic olga cy nobody"},
				{gate.Authenticated(), "", "ada vic olga cy nobody"},
				{gate.Rule{}, "", ""},
				{gate.Require("miner:read"), "", "ada vic"},
				{gate.Require("miner:read", "miner:reboot"), "", "ada"},
				{gate.RequireAny("miner:read", "miner:reboot"), "", "ada vic"},
				{gate.Require("miner:read").Somewhere(), "", "ada vic olga cy"},
				{gate.Require("miner:read", "miner:reboot").Somewhere(), "", "ada olga"},
				{gate.RequireAny("site:manage", "miner:reboot").Somewhere(), "", "ada olga"},
				{gate.Require("miner:read").At("miner", message), "1", "ada vic olga"},
				{gate.Require("miner:read").At("miner", message), "2", "ada vic cy"},
				{gate.Require("miner:read").At("miner", message), "3", ""},
				{gate.Require("miner:read").At("miner", message), "", ""},
				{gate.Require("miner:read").At("miner", message), "\x00\xff", ""},
				{gate.Require("miner:read").At("site", message), "", ""},
				{gate.Require("miner:read").At("site", gate.From(func(string) time.Duration { return 11 })), "", "ada vic olga"},
				{gate.RequireAny("site:manage", "miner:reboot").At("site", message), "11", "ada olga"},
				{gate.Level(10), "", "ada vic"},
				{gate.Level(50).At("site", message), "11", "ada olga"},
				{gate.Level(51).At("miner", message), "1", "ada"},
				{gate.Level(1).At("site", message), "", ""},
				{gate.Level(1).At("site", message), "21", ""},
				{pick, "ping", "ada vic olga cy nobody"},
				{pick, "1", "ada olga"},
				{pick, "unknown", ""},
			} {
				for _, user := range []string{"ada", "vic", "olga", "cy", "nobody"} {
					want := gate.Denied
					if strings.Contains(test.admits, user) {
						want = admitted
					}
					c := call(as("user:"+user), test.rule, test.text)
					assert.Equal(t, want, decide(t, g, c), "rule %d for %s", i, user)
					c.LogLimit = rate.NewLimiter(0, 0)
					assert.Equal(t, want, decide(t, g, c), "rule %d for %s, past the log's limit", i, user)
				}
			}
		})
	}
}

func TestAMalformedRuleIsInternalEvenForAnAdminInReportOnlyMode(t *testing.T) {
	t.Parallel()
	g := gatetest.New(t).Gate(gate.Config{ReportOnly: true, Fallback: "site:manage"})
	var endless gate.Rule
	endless = gate.Pick(func(string) gate.Rule { return endless })
	for name, rule := range map[string]gate.Rule{
		"all of none":        gate.Require(),
		"any of none":        gate.RequireAny().Somewhere(),
		"level 0":            gate.Level(0),
		"negative level":     gate.Level(-1).At("site", message),
		"level somewhere":    gate.Level(1).Somewhere(),
		"public at":          gate.Public().At("site", message),
		"at twice":           gate.Require("miner:read").At("site", message).At("miner", message),
		"at and somewhere":   gate.Require("miner:read").At("site", message).Somewhere(),
		"no resource":        gate.Require("miner:read").At("", message),
		"nil key":            gate.Require("miner:read").At("site", gate.From[string, string](nil)),
		"key panics":         gate.Require("miner:read").At("site", gate.From(func(string) string { panic("boom") })),
		"other message type": gate.Require("miner:read").At("site", gate.From(func(n int) int { return n })),
		"nil picker":         gate.Pick[string](nil),
		"picker panics":      gate.Pick(func(string) gate.Rule { panic("boom") }),
		"picks a bad rule":   gate.Pick(func(string) gate.Rule { return gate.Require() }),
		"picks for ever":     endless,
		"typo":               gate.RequireAny("miner:read", "miner:rebot"),
		"typo somewhere":     gate.RequireAny("miner:read", "miner:rebot").Somewhere(),
	} {
		assert.Equal(t, gate.Internal, decide(t, g, call(as("user:ada"), rule, "11")), name)
	}
}

func TestStandingKeepsUnauthenticatedDeniedAndInternalApart(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := w.Gate(gate.Config{})
	revoked := as("user:ada")
	revoked.Credential, _ = w.Key(t, "user:ada")
	require.NoError(t, w.Admin.RevokeCredential(t.Context(), gatetest.Tenant, revoked.Credential))
	require.NoError(t, w.Admin.DisablePrincipal(t.Context(), gatetest.Tenant, "user:vic"))
	w.Assign(t, "anyone", "viewer", "site:12")

	rules := []gate.Rule{gate.Public(), gate.Authenticated(), gate.Require("miner:read"), gate.Require("miner:read").At("site", message)}
	const in, who, no, bug = admitted, gate.Unauthenticated, gate.Denied, gate.Internal
	for identity, want := range map[authz.Identity][4]gate.Kind{
		{}:                                    {in, who, who, who},
		as("anyone"):                          {in, who, who, in},
		as("user:vic"):                        {in, no, no, in},
		revoked:                               {in, who, who, who},
		{Principal: "user:new"}:               {in, in, no, no},
		{Tenant: "99", Principal: "user:ada"}: {in, no, no, no},
		as("service:scheduler"):               {in, in, no, in},
		as("service:rogue"):                   {bug, bug, bug, bug},
		as("ada"):                             {bug, bug, bug, bug},
		as("user:"):                           {bug, bug, bug, bug},
		as("group:ops"):                       {bug, bug, bug, bug},
		as("authenticated"):                   {bug, bug, bug, bug},
	} {
		for i, rule := range rules {
			assert.Equal(t, want[i], decide(t, g, call(identity, rule, "12")), "rule %d for %+v", i, identity)
		}
	}

	for _, identity := range []authz.Identity{{}, revoked, as("user:vic")} {
		ctx, err := g.Admit(authz.WithIdentity(t.Context(), as("user:ada")), call(identity, gate.Public(), ""))
		require.NoError(t, err)
		seen, _ := authz.IdentityFrom(ctx)
		assert.Equal(t, authz.Identity{Tenant: identity.Tenant, Principal: "anyone"}, seen, "a public handler sees no name that it should not trust")
	}
}

func TestAFailingDependencyIsInternal(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := w.Gate(gate.Config{})
	ada := call(as("user:ada"), gate.Require("miner:read"), "")
	assert.Equal(t, gate.Internal, decide(t, nil, ada))
	assert.Equal(t, gate.Internal, decide(t, &gate.Gate{}, ada))
	assert.Equal(t, gate.Internal, decide(t, gate.New(nil, gate.Config{}), ada))
	assert.Equal(t, gate.Internal, kindOf(gate.Recheck(t.Context())))

	c := ada
	for _, c.Authenticate = range []func(context.Context) (authz.Identity, error){
		nil,
		func(context.Context) (authz.Identity, error) { panic("boom") },
		func(context.Context) (authz.Identity, error) {
			return as("user:ada"), errors.New("the session store is down")
		},
		func(context.Context) (authz.Identity, error) { return as("user:ada"), authz.ErrNoIdentity },
		func(ctx context.Context) (authz.Identity, error) { return gate.Bearer(ctx, nil, nil) },
	} {
		assert.Equal(t, gate.Internal, decide(t, g, c))
	}
	c.Authenticate = func(context.Context) (authz.Identity, error) { return as("user:ada"), gate.ErrUnauthenticated }
	assert.Equal(t, gate.Unauthenticated, decide(t, g, c), "an identity that comes with an error is not used")

	// This failure has the SQLSTATE of a denial.
	_, err := w.DB.Owner.Exec(t.Context(), "REVOKE USAGE ON SCHEMA authz FROM "+w.DB.AppRole)
	require.NoError(t, err)
	w.DB.App.Reset()
	assert.Equal(t, gate.Internal, decide(t, g, ada))
	assert.Contains(t, w.Log.String(), "42501")
}

func TestTheHandlerGetsTheIdentityAndTheSnapshot(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	ctx, err := w.Gate(gate.Config{}).Admit(t.Context(), call(as("user:olga"), gate.Authenticated(), ""))
	require.NoError(t, err)
	snapshot, _ := authz.SnapshotFrom(ctx)
	assert.Equal(t, []string{"miner:create", "miner:read", "miner:reboot"}, snapshot.Permissions())
	ids, err := w.Miners(ctx)
	require.NoError(t, err)
	assert.Equal(t, "1,4", ids)
}

func TestADenialSaysOnlyWhatWasAskedAndIsAudited(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := w.Gate(gate.Config{Localize: func(_ context.Context, r *gate.Refusal) string { return "il faut " + r.Required }})
	for asked, rule := range map[[2]string]gate.Rule{
		{"miner:read and site:manage", "site:11"}: gate.Require("miner:read", "site:manage").At("site", message),
		{"miner:reboot or site:manage", ""}:       gate.RequireAny("miner:reboot", "site:manage").Somewhere(),
		{"level 50", "site:11"}:                   gate.Level(50).At("site", message),
	} {
		_, err := g.Admit(t.Context(), call(as("user:vic"), rule, "11"))
		assert.Equal(t, &gate.Refusal{Kind: gate.Denied, Message: "il faut " + asked[0], Required: asked[0], Scope: asked[1]}, err)
		assert.ErrorIs(t, err, authz.ErrDenied)
	}
	assert.Equal(t, 3, w.Denials(t))
}

func TestNoRuleDeniesOrDemandsTheFallback(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	var table gate.Table[string]
	table.Declare("twice", gate.Public())
	table.Declare("twice", gate.Public())
	table.Declare("zero", gate.Rule{})
	assert.Equal(t, gate.Denied, decide(t, w.Gate(gate.Config{}), call(as("user:ada"), table.Lookup("missing"), "")))

	g := w.Gate(gate.Config{Fallback: "site:manage"})
	assert.Equal(t, admitted, decide(t, g, call(as("user:ada"), table.Lookup("missing"), "")))
	assert.Equal(t, gate.Denied, decide(t, g, call(as("user:vic"), table.Lookup("missing"), "")))
	assert.Equal(t, gate.Denied, decide(t, g, call(as("user:ada"), table.Lookup("zero"), "")))
	assert.Equal(t, gate.Internal, decide(t, g, call(as("user:ada"), table.Lookup("twice"), "")))
}

func TestVerifyListsEveryFault(t *testing.T) {
	t.Parallel()
	g := gatetest.New(t).Gate(gate.Config{Fallback: "root:all"})
	var table gate.Table[string]
	table.Declare("fine", gate.Require("miner:read"))
	table.Declare("empty", gate.Rule{})
	table.Declare("level", gate.Level(0))
	table.Declare("twice", gate.Public())
	table.Declare("twice", gate.Authenticated())
	table.Declare("typos", gate.RequireAny("miner:*", "miner:read", "miner:rebot"))
	assert.EqualError(t, table.Verify(t.Context(), g, []string{"fine", "missing"}), `empty: the rule is empty
level: the rule asks for a level of 0 or less, which everyone has
missing: there is no rule
the fallback names the unknown permission "root:all"
twice: the rule is declared twice
typos: the rule names the unknown permission "miner:*"
typos: the rule names the unknown permission "miner:rebot"`)
	assert.ErrorContains(t, table.Verify(t.Context(), nil, nil), "nil")
}

func TestReportOnlyLogsRefusalsAndLeavesRowSecurityOn(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := w.Gate(gate.Config{ReportOnly: true})
	assert.Contains(t, w.Log.String(), `level=WARN msg="gate: REPORT-ONLY mode`)
	for identity, visible := range map[authz.Identity]string{as("user:olga"): "1,4", {}: ""} {
		ctx, err := g.Admit(t.Context(), call(identity, gate.Require("site:manage"), ""))
		require.NoError(t, err)
		ids, err := w.Miners(ctx)
		require.NoError(t, err)
		assert.Equal(t, visible, ids)
		assert.ErrorIs(t, w.AddMiner(ctx), authz.ErrDenied)
	}
	assert.Contains(t, w.Log.String(), `it would refuse" call=test kind=denied tenant=1 principal=user:olga required=site:manage`)
	assert.Contains(t, w.Log.String(), `it would refuse" call=test kind=unauthenticated`)
	assert.Equal(t, 2, w.Denials(t), "the call, and the write that RLS refused")
}

func TestClassifySortsAHandlersErrors(t *testing.T) {
	t.Parallel()
	g := gatetest.New(t).Gate(gate.Config{})
	for err, want := range map[error]gate.Kind{
		authz.ErrNoIdentity:               gate.Internal,
		authz.ErrUnknownPermission:        gate.Internal,
		&gate.Refusal{}:                   gate.Internal,
		&gate.Refusal{Kind: gate.Invalid}: gate.Invalid,
		&authz.DeniedError{}:              gate.Denied,
		authz.ErrBadCredential:            gate.Unauthenticated,
		pgx.ErrNoRows:                     gate.NotFound,
		authz.ErrLastHolder:               gate.Conflict,
	} {
		assert.Equal(t, want, g.Classify(t.Context(), fmt.Errorf("handler: %w", err)).Kind, err)
	}
	assert.Equal(t, gate.Unauthenticated, g.Classify(authz.WithIdentity(t.Context(), as("anyone")), authz.ErrDenied).Kind)
}

func TestAKeyIsMarkedUsedOnlyWhenItAuthenticates(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	id, secret := w.Key(t, "user:vic")
	lastUsed := func() time.Time {
		keys, err := w.Admin.ListCredentials(t.Context(), gatetest.Tenant, "user:vic", authz.Page{})
		require.NoError(t, err)
		return keys.Items[0].LastUsedAt
	}
	for _, header := range [][]string{{secret}, {"Basic " + secret}, {"Bearer "}, {"Bearer " + secret, "Bearer other"}} {
		_, err := gate.Bearer(t.Context(), w.Client, header)
		assert.ErrorIs(t, err, gate.ErrUnauthenticated)
	}
	require.NoError(t, w.Admin.DisablePrincipal(t.Context(), gatetest.Tenant, "user:vic"))
	_, err := gate.Bearer(t.Context(), w.Client, []string{"Bearer " + secret})
	assert.ErrorIs(t, err, authz.ErrBadCredential)
	assert.Zero(t, lastUsed())

	require.NoError(t, w.Admin.EnablePrincipal(t.Context(), gatetest.Tenant, "user:vic"))
	identity, err := gate.Bearer(t.Context(), w.Client, []string{"bearer " + secret})
	require.NoError(t, err)
	assert.Equal(t, authz.Identity{Tenant: gatetest.Tenant, Principal: "user:vic", Credential: id}, identity)
	assert.NotZero(t, lastUsed())
}

func TestRecheckSeesPastTheCache(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t, authz.WithCache(authz.CacheConfig{}))
	ctx, err := w.Gate(gate.Config{}).Admit(t.Context(), call(as("user:vic"), gate.Require("miner:read"), ""))
	require.NoError(t, err)
	require.NoError(t, gate.Recheck(ctx))
	w.Revoke(t, "user:vic", "viewer", "")
	assert.Equal(t, gate.Denied, kindOf(gate.Recheck(ctx)))
}

func done() error { return nil }

func stream(t *testing.T, g *gate.Gate, c gate.Call, serve func(context.Context, *gate.Stream) error) error {
	ctx, cancel := context.WithTimeout(t.Context(), 4*gatetest.Patience)
	defer cancel()
	_, err := g.Stream(ctx, c, serve)
	return err
}

func TestAStreamEndsWhenAnythingThatAdmittedItIsGone(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		change func(*testing.T, *gatetest.World, authz.Identity)
		want   gate.Kind
	}{
		"the scope of an earlier message": {func(t *testing.T, w *gatetest.World, _ authz.Identity) {
			w.Revoke(t, "user:olga", "operator", "site:11")
		}, gate.Denied},
		"the key": {func(t *testing.T, w *gatetest.World, id authz.Identity) {
			require.NoError(t, w.Admin.RevokeCredential(t.Context(), id.Tenant, id.Credential))
		}, gate.Unauthenticated},
		"the principal": {func(t *testing.T, w *gatetest.World, id authz.Identity) {
			require.NoError(t, w.Admin.DisablePrincipal(t.Context(), id.Tenant, id.Principal))
		}, gate.Denied},
		"the database's answer": {func(t *testing.T, w *gatetest.World, _ authz.Identity) {
			tx, err := w.DB.Owner.Begin(t.Context())
			require.NoError(t, err)
			t.Cleanup(func() { _ = tx.Rollback(context.Background()) })
			_, err = tx.Exec(t.Context(), "LOCK authz.assignments")
			require.NoError(t, err)
		}, gate.Internal},
		"the database": {func(_ *testing.T, w *gatetest.World, _ authz.Identity) { w.DB.App.Close() }, gate.Internal},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := gatetest.New(t)
			w.Assign(t, "user:olga", "viewer", "site:12")
			olga := as("user:olga")
			olga.Credential, _ = w.Key(t, olga.Principal)
			g := w.Gate(gate.Config{RecheckEvery: 10 * time.Millisecond})
			err := stream(t, g, call(olga, gate.Require("miner:read").At("site", message), ""), func(ctx context.Context, s *gate.Stream) error {
				require.NoError(t, s.Receive("11", done))
				require.NoError(t, s.Receive("12", done))
				test.change(t, w, olga)
				<-ctx.Done()
				return nil
			})
			assert.Equal(t, test.want, kindOf(err))
		})
	}
}

func TestAKeyThatIsRevokedDuringARecheckIsNoDenial(t *testing.T) {
	t.Parallel()
	afterADecision := func() {}
	w := gatetest.New(t, authz.WithObserver(func(context.Context, authz.Event) { afterADecision() }))
	vic := as("user:vic")
	vic.Credential, _ = w.Key(t, vic.Principal)
	g := w.Gate(gate.Config{RecheckEvery: time.Hour})
	err := stream(t, g, call(vic, gate.Require("miner:read").At("site", message), ""), func(ctx context.Context, s *gate.Stream) error {
		require.NoError(t, s.Receive("11", done))
		require.NoError(t, s.Receive("12", done))
		afterADecision = func() { assert.NoError(t, w.Admin.RevokeCredential(t.Context(), vic.Tenant, vic.Credential)) }
		return gate.Recheck(ctx)
	})
	assert.Equal(t, gate.Unauthenticated, kindOf(err))
}

func TestAStreamIsHeldBackUntilItsRuleHasSeenAMessage(t *testing.T) {
	t.Parallel()
	g := gatetest.New(t).Gate(gate.Config{})
	reboot := gate.Require("miner:reboot").At("miner", message)
	never := func(context.Context, *gate.Stream) error { return errors.New("the handler ran") }
	assert.Equal(t, gate.Denied, kindOf(stream(t, g, call(as("user:vic"), reboot, ""), never)))
	assert.Equal(t, gate.Unauthenticated, kindOf(stream(t, g, call(as("anyone"), gate.Pick(func(string) gate.Rule { return reboot }), ""), never)))
	assert.Equal(t, gate.Internal, kindOf(stream(t, g, call(as("user:olga"), reboot, ""), func(_ context.Context, s *gate.Stream) error {
		return s.Send(func() error {
			t.Error("it was sent")
			return nil
		})
	})))
	assert.Equal(t, gate.Internal, kindOf(stream(t, g, call(as("user:olga"), reboot, ""), func(ctx context.Context, _ *gate.Stream) error {
		return gate.Recheck(ctx)
	})))
}

func TestAStreamCannotMakeTheGateForget(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	_, err := w.DB.Owner.Exec(t.Context(), "INSERT INTO miners SELECT n, 1, 11 FROM generate_series(100, 1100) AS n")
	require.NoError(t, err)
	c := call(as("user:olga"), gate.Require("miner:read").At("miner", message), "")
	err = stream(t, w.Gate(gate.Config{RecheckEvery: time.Hour}), c, func(_ context.Context, s *gate.Stream) error {
		for id := 100; id < 1100; id++ {
			require.NoError(t, s.Receive(strconv.Itoa(id), done))
		}
		require.NoError(t, s.Receive("100", done), "a repeat does not count")
		return s.Receive("1100", done)
	})
	assert.Equal(t, gate.Invalid, kindOf(err))
}

func TestAPanicInLocalizeLeavesTheDefaultMessage(t *testing.T) {
	t.Parallel()
	w := gatetest.New(t)
	g := w.Gate(gate.Config{RecheckEvery: 10 * time.Millisecond, Localize: func(context.Context, *gate.Refusal) string { panic("no such language") }})
	// The recheck runs on the gate's own goroutine, where a panic would end the program.
	err := stream(t, g, call(as("user:vic"), gate.Require("miner:read"), ""), func(ctx context.Context, _ *gate.Stream) error {
		w.Revoke(t, "user:vic", "viewer", "")
		<-ctx.Done()
		return nil
	})
	assert.EqualError(t, err, "permission denied")
	assert.Contains(t, w.Log.String(), "no such language")
}

func TestAMessageThatArrivesWithAnErrorIsErased(t *testing.T) {
	t.Parallel()
	reboot := gate.Require("miner:reboot").At("miner", gate.From((*gatetest.Text).GetValue))
	err := stream(t, gatetest.New(t).Gate(gate.Config{}), call(as("user:olga"), reboot, ""), func(_ context.Context, s *gate.Stream) error {
		received := &gatetest.Text{}
		defer func() { assert.Empty(t, received.GetValue()) }()
		return s.Receive(received, func() error {
			received.Value = "2"
			return errors.New("the rest is malformed")
		})
	})
	assert.EqualError(t, err, "the rest is malformed")
}
