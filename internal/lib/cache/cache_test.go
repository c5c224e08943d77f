package cache

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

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

func TestTheTableOfAnswersIsBounded(t *testing.T) {
	t.Parallel()
	for maxEntries, want := range map[int]int{1: 8, 100: 512, 10_000: maxAnswers, math.MaxInt: maxAnswers} {
		assert.Len(t, NewAnswers[int, int](Config{MaxEntries: maxEntries}).slots, want)
	}
}
