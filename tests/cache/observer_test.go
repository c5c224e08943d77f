package cache

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
)

func TestObserversHearEachDecisionAndCacheEvent(t *testing.T) {
	t.Parallel()
	var kinds []authz.EventKind
	var last authz.Event
	r := newCacheRig(t, unheard, authz.WithObserver(func(_ context.Context, event authz.Event) {
		kinds, last = append(kinds, event.Kind), event
	}))
	r.reads(r.as("root"), "")
	r.reads(r.as("root"), "")
	assert.True(t, last.Decision.Allowed)
	assert.Equal(t, "user:root", last.Identity.Principal)
	r.InvalidateAll()
	assert.Equal(t, []authz.EventKind{"miss", "decision", "hit", "decision", "invalidation"}, kinds)

	require.Error(t, r.RequireAll(r.as("ana"), []string{"site:read", "site:manage"}, "site:11"))
	assert.Equal(t, authz.Question{Permission: "site:read and site:manage", Scope: "site:11"}, last.Question)
	assert.False(t, last.Decision.Allowed)
	require.Error(t, r.Require(r.as("ana"), "site:raed", ""))
	assert.ErrorIs(t, last.Err, authz.ErrUnknownPermission)
}

func TestCachedAndReportedDenialsReachTheLog(t *testing.T) {
	t.Parallel()
	r := newCacheRig(t, unheard)
	decisions := 0
	client, err := authz.New(t.Context(), r.pool, authz.WithCache(unheard), authz.WithObserver(func(_ context.Context, event authz.Event) {
		if event.Kind == authz.EventDecision {
			decisions++
		}
	}))
	require.NoError(t, err)
	for range 2 {
		assert.ErrorIs(t, client.Require(r.as("bo"), "site:read", "site:11"), authz.ErrDenied)
	}
	client.RecordDenial(r.as("bo"), authz.Question{Permission: "site:read", Scope: "site:11"})
	client.Close()

	var logged int
	require.NoError(t, r.db.Owner.QueryRow(t.Context(),
		"SELECT count(*) FROM authz.audit_log WHERE action = 'denied' AND actor = 'user:bo' AND after ->> 'scope' = 'site:11'").Scan(&logged))
	assert.Equal(t, 3, logged)
	assert.Equal(t, 3, decisions)
}
