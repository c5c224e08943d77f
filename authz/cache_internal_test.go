package authz

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestStatementsThatMayChangeAccessAreToldFromQueries(t *testing.T) {
	t.Parallel()
	for sql, want := range map[string]bool{
		"SELECT 1": false,
		"-- name: DeleteCandidates :many\n/* update */ select lower(tag), updated_at from miners":    false,
		"(SELECT id FROM miners FOR UPDATE) UNION SELECT id FROM sites FOR NO KEY UPDATE":            false,
		"WITH m AS (SELECT count(*) FROM (SELECT 1) AS one) SELECT * FROM m JOIN unnest($1) ON true": false,
		"SELECT authz.can('a:b'), authz._reach($1)":                                                  false,
		"SELECT * FROM authz.list_roles('1')":                                                        false,
		`SELECT id, "authz"."assign" ('1', id) FROM invites`:                                         true,
		"select id from AUTHZ.create_credential($1)":                                                 true,
		"SELECT hire($1)":                             true,
		"SELECT * FROM hire($1)":                      true,
		"WITH m AS (UPDATE sites SET a = 1) SELECT 1": true,
		"/* x */ DELETE FROM sites":                   true,
		"CALL tidy()":                                 true,
		"a_prepared_statement":                        true,
	} {
		assert.Equal(t, want, mayChangeAccess(sql), sql)
	}
}

func TestACursorDoesNotContinueAcrossAGapThatPruningCouldExceed(t *testing.T) {
	t.Parallel()
	first, err := newCursor("h", "10:20:10,15", time.Now())
	require.NoError(t, err)
	for gap, want := range map[time.Duration]bool{time.Minute: true, 23 * time.Hour: false} {
		next, err := newCursor("h", "21:21:", first.at.Add(gap))
		require.NoError(t, err)
		assert.Equal(t, want, next.continues(first), gap)
	}
}

func TestAdoptedTransactionsThatOverflowAreStillAwaited(t *testing.T) {
	t.Parallel()
	var writes ownWrites
	for id := range uint64(maxAdopted + 1) {
		writes.adopt(id + 1)
	}
	writes.settle(cursor{}, cursor{xmin: 7, xmax: 2 * maxAdopted, running: []uint64{7}})
	assert.True(t, writes.unsettled.Load())
	writes.settle(cursor{}, cursor{xmin: 2 * maxAdopted, xmax: 2 * maxAdopted})
	assert.False(t, writes.unsettled.Load())
}
