package rules

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// overlap runs second while first is uncommitted. First commits once second has
// run or is waiting for it, and second commits last. It returns second's error.
func (f *fixture) overlap(t *testing.T, level pgx.TxIsoLevel, first, second string, secondIsLate bool) error {
	t.Helper()
	ctx := t.Context()
	one, two := f.begin(t, owner, level), f.begin(t, owner, level)
	// Takes the snapshot, at the levels that keep one.
	pid := ids(ctx, t, two, "SELECT pg_backend_pid()")[0]
	_, err := one.Exec(ctx, first)
	must(t, err)
	if secondIsLate {
		must(t, one.Commit(ctx))
	}

	done := make(chan error, 1)
	go func() {
		_, err := two.Exec(ctx, second)
		done <- err
	}()
	if !secondIsLate {
		for len(done) == 0 && len(ids(ctx, t, f.Owner, "SELECT unnest(pg_blocking_pids($1))", pid)) == 0 {
			time.Sleep(2 * time.Millisecond)
		}
		must(t, one.Commit(ctx))
	}
	if err := <-done; err != nil {
		must(t, two.Rollback(ctx))
		return err
	}
	return two.Commit(ctx)
}

func TestConcurrentChangesLeaveTheTreeSound(t *testing.T) {
	f := build(t, folderTables, folderModel, "SELECT")
	const (
		reset = `DELETE FROM files; DELETE FROM folders;
			INSERT INTO folders VALUES (1, NULL), (2, NULL), (3, 1), (4, 2); INSERT INTO files VALUES (1, 3)`
		assignFile   = "SELECT authz.assign('default', 'user:x', 'reader', 'file:1')"
		assignFolder = "SELECT authz.assign('default', 'user:x', 'reader', 'folder:3')"
		// A failed transaction may be tried again, but none may leave an assignment with no row.
		noOrphan = `SELECT count(*) FROM authz.assignments a
			WHERE (a.resource, a.key) NOT IN (SELECT 'file', id::text FROM files UNION ALL SELECT 'folder', id::text FROM folders)`
	)
	for _, race := range []struct {
		name, a, b string
		exclusive  bool
	}{
		{"two folders go under each other", "UPDATE folders SET parent = 2 WHERE id = 1", "UPDATE folders SET parent = 1 WHERE id = 2", true},
		{"two folders go under each other's children", "UPDATE folders SET parent = 4 WHERE id = 1", "UPDATE folders SET parent = 3 WHERE id = 2", true},
		{"a folder is added to a subtree that moves", "UPDATE folders SET parent = 4 WHERE id = 1", "INSERT INTO folders VALUES (5, 3)", false},
		{"a folder is added to one that is deleted", "DELETE FROM folders WHERE id = 3", "INSERT INTO folders VALUES (5, 3)", false},
		{"a folder is assigned and deleted", assignFolder, "DELETE FROM folders WHERE id = 3", false},
		{"a folder is assigned and its parent moved", assignFolder, "UPDATE folders SET parent = 4 WHERE id = 1", false},
		{"a leaf is assigned and deleted", assignFile, "DELETE FROM files", false},
		{"a leaf is assigned and moved", assignFile, "UPDATE files SET folder = 4", false},
		{"a leaf is assigned and its folder moved", assignFile, "UPDATE folders SET parent = 4 WHERE id = 3", false},
	} {
		for _, level := range []pgx.TxIsoLevel{pgx.ReadCommitted, pgx.RepeatableRead, pgx.Serializable} {
			t.Run(race.name+"/"+string(level), func(t *testing.T) {
				for _, order := range [][2]string{{race.a, race.b}, {race.b, race.a}} {
					for _, late := range []bool{false, true} {
						f.do(t, owner, reset)
						err := f.overlap(t, level, order[0], order[1], late)
						cause, _ := errors.AsType[*pgconn.PgError](err)
						if err == nil && race.exclusive || err != nil && (cause == nil || !slices.Contains([]string{"40001", "AZ003", "AZ007"}, cause.Code)) {
							t.Errorf("%q after %q (late: %v) returns %v", order[1], order[0], late, err)
						}
						f.expect(t, owner, noOrphan, "0")
						f.expect(t, owner, inStep, "{}")
					}
				}
			})
		}
	}
}
