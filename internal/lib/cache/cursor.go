package cache

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxPollGap is well under the day for which the table authz.changes keeps a row.
const maxPollGap = time.Hour

// cursor is how far the feed has read: a pg_snapshot, and where and when it was taken.
type cursor struct {
	// history differs after a restart, a failover or a restore.
	history  string
	snapshot string
	// at is by the wall clock, which runs on while the machine sleeps.
	at         time.Time
	xmin, xmax uint64
	running    []uint64
}

func newCursor(history, snapshot string, at time.Time) (cursor, error) {
	var ids []uint64
	for field := range strings.FieldsFuncSeq(snapshot, func(r rune) bool { return r == ':' || r == ',' }) {
		id, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return cursor{}, fmt.Errorf("read pg_snapshot %q: %w", snapshot, err)
		}
		ids = append(ids, id)
	}
	if len(ids) < 2 {
		return cursor{}, fmt.Errorf("read pg_snapshot %q: it lacks xmin or xmax", snapshot)
	}
	return cursor{history: history, snapshot: snapshot, at: at.Round(0), xmin: ids[0], xmax: ids[1], running: ids[2:]}, nil
}

// continues reports whether the table still lists all that happened since an earlier cursor.
func (c cursor) continues(earlier cursor) bool {
	return c.history == earlier.history && c.xmax >= earlier.xmax && c.at.Sub(earlier.at) < maxPollGap
}

// hasEnded reports whether a transaction had committed or rolled back.
func (c cursor) hasEnded(transaction uint64) bool {
	return transaction < c.xmax && !slices.Contains(c.running, transaction)
}
