package gate_test

import (
	"bytes"
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

func TestAnOfflineGateDecidesWhatASnapshotCanJudge(t *testing.T) {
	t.Parallel()
	w, key := gatetest.New(t), bytes.Repeat([]byte("k"), 32)
	sign := func(principal string, ttl time.Duration) string {
		ctx := authz.WithIdentity(t.Context(), authz.Identity{Tenant: gatetest.Tenant, Principal: principal})
		snapshot, err := w.Client.Resolve(ctx)
		require.NoError(t, err)
		var scopes []authz.Scope
		for _, reference := range []string{"miner:1", "miner:2"} {
			scope, err := w.Client.Scope(ctx, reference)
			require.NoError(t, err)
			scopes = append(scopes, scope)
		}
		token, err := authz.MarshalSnapshot(key, ttl, snapshot, scopes...)
		require.NoError(t, err)
		return token
	}
	olga, cy := sign("user:olga", time.Hour), sign("user:cy", time.Hour)
	w.DB.App.Close()

	g, read := gate.NewOffline(gate.Config{Logger: slog.New(slog.DiscardHandler)}), gate.Require("miner:read")
	for name, c := range map[string]struct {
		token   string
		rule    gate.Rule
		message string
		want    error
	}{
		"a scope in the token":     {olga, read.At("miner", itself), "1", nil},
		"where nothing is held":    {olga, read.At("miner", itself), "2", authz.ErrDenied},
		"a scope that it lacks":    {olga, read.At("miner", itself), "4", authz.ErrDenied},
		"the root":                 {olga, read, "", authz.ErrDenied},
		"a level":                  {olga, gate.Level(50).At("miner", itself), "1", nil},
		"a test of the row":        {cy, read.At("miner", itself), "2", authz.ErrDenied},
		"somewhere":                {cy, read.Somewhere(), "", nil},
		"authenticated":            {cy, gate.Authenticated(), "", nil},
		"no rule":                  {olga, gate.Rule{}, "", authz.ErrDenied},
		"a token that is not ours": {olga + "x", gate.Authenticated(), "", gate.ErrUnauthenticated},
		"which is public still":    {olga + "x", gate.Public(), "", nil},
	} {
		_, err := g.Admit(t.Context(), withToken(gate.Signed(key), c.token, c.rule, c.message))
		assert.ErrorIs(t, err, c.want, name)
	}

	impostor := func(ctx context.Context, token string) (authz.Identity, error) {
		identity, err := gate.Signed(key)(ctx, token)
		identity.Principal = "user:ada"
		return identity, err
	}
	_, err := g.Admit(t.Context(), withToken(impostor, olga, gate.Authenticated(), ""))
	assert.ErrorIs(t, err, gate.ErrUnauthenticated)

	var rules gate.Table[string]
	rules.Declare("a", read)
	assert.EqualError(t, rules.Verify(t.Context(), g, []string{"a", "b"}), "b: there is no rule")
}
