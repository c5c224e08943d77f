package rules

import (
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/authz"
)

// session is a transaction whose statements may have to wait for another's.
type session struct {
	t    *testing.T
	f    *fixture
	tx   pgx.Tx
	done chan error
}

func (f *fixture) session(t *testing.T, who authz.Identity, level pgx.TxIsoLevel) *session {
	t.Helper()
	return &session{t: t, f: f, tx: f.begin(t, who, level), done: make(chan error, 1)}
}

// start returns once the statement has ended or waits for a lock, and says whether it waits.
func (s *session) start(sql string) (waits bool) {
	s.t.Helper()
	pid := s.tx.Conn().PgConn().PID()
	go func() {
		_, err := s.tx.Exec(s.t.Context(), sql)
		s.done <- err
	}()
	for len(s.done) == 0 {
		if len(ids(s.t.Context(), s.t, s.f.Owner, "SELECT unnest(pg_blocking_pids($1))", pid)) > 0 {
			return true
		}
		time.Sleep(2 * time.Millisecond)
	}
	return false
}

func (s *session) run(sql string) *session {
	s.t.Helper()
	if s.start(sql) {
		s.t.Fatalf("%s waits for a lock", sql)
	}
	must(s.t, <-s.done)
	return s
}

func (s *session) commit() {
	s.t.Helper()
	must(s.t, s.tx.Commit(s.t.Context()))
}

// finish waits for the statement that was started, commits, and returns the SQLSTATE of any failure.
func (s *session) finish() string {
	s.t.Helper()
	defer s.tx.Rollback(s.t.Context())
	err := <-s.done
	if err == nil {
		err = s.tx.Commit(s.t.Context())
	}
	if cause, ok := errors.AsType[*pgconn.PgError](err); ok {
		return cause.Code
	}
	must(s.t, err)
	return ""
}

func TestEditingAndSharingOneRowDoNotDeadlock(t *testing.T) {
	f := fleet(t)
	for scope, edit := range map[string]string{"miner:1": "UPDATE miners SET tag = 'x' WHERE id = 1", "site:11": "UPDATE sites SET region_id = region_id WHERE id = 11"} {
		share := "SELECT authz.assign('1', 'user:' || gen_random_uuid(), 'viewer', '" + scope + "');"
		unshare := "SELECT authz.revoke('1', 'user:x', 'viewer', '" + scope + "');"
		key := `SELECT authz.create_credential('1', 'user:root', 'key', '{"permissions": ["miner:read"], "limits": [{"within": ["` + scope + `"]}]}');`
		elsewhere := "SELECT authz.assign('1', 'user:x', 'viewer');"
		for _, order := range [][3]string{
			{edit, share, share}, {edit, key, share}, {share, share, edit}, {share, edit + ";" + share, edit},
			{elsewhere, share, edit}, {unshare, edit + ";" + share, edit}, {edit, share + edit, share},
		} {
			a, b := f.session(t, root, "").run(order[0]), f.session(t, root, "")
			prints(t, b.start(order[1]), "true")
			if order[0] == edit {
				f.session(t, root, "").run("SELECT authz.revoke('1', 'user:nia', 'admin');" + unshare).commit()
			}
			a.run(order[2]).commit()
			prints(t, b.finish(), "")
		}
	}

	t.Run("one who holds the tenant's lock waits for no edit", func(t *testing.T) {
		editor := f.session(t, root, "").run("UPDATE miners SET tag = 'x' WHERE id = 4")
		sharer := f.session(t, root, "").run("SELECT authz.assign('1', 'user:x', 'viewer', 'miner:2'), authz.assign('1', 'user:x', 'viewer', 'miner:4')")
		prints(t, editor.start("UPDATE miners SET site_id = 12 WHERE id = 4"), "true")
		sharer.commit()
		prints(t, editor.finish(), "")
		f.expect(t, owner, inStep, "{}")

		mover := f.session(t, root, "").run("UPDATE miners SET site_id = 12 WHERE id = 3")
		sharer = f.session(t, root, "").run("SELECT authz.assign('1', 'user:y', 'viewer')")
		prints(t, sharer.start("SELECT authz.assign('1', 'user:x', 'viewer', 'miner:3')"), "true")
		mover.commit()
		prints(t, sharer.finish(), "")
		f.expect(t, owner, inStep, "{}")
	})
	t.Run("a share gives up at its lock_timeout", func(t *testing.T) {
		f.session(t, root, "").run("UPDATE miners SET tag = 'x' WHERE id = 1")
		f.expect(t, root, "SET LOCAL lock_timeout = 10; SELECT authz.assign('1', 'user:x', 'viewer', 'miner:1')", "error 55P03")
	})
}

func TestAChangeThatWaitedIsJudgedByTheTimeThatItGotItsLock(t *testing.T) {
	f := fleet(t)
	key := user("1", "root")
	key.Credential = f.do(t, owner, `SELECT id FROM authz.create_credential('1', 'user:root', 'key', '{"permissions": ["authz:*", "site:*", "miner:*"]}')`)
	for who, ending := range map[authz.Identity]string{
		ana: "SELECT authz.assign('1', 'user:ana', 'admin', expires_at => clock_timestamp())",
		nia: "SELECT authz.assign('1', 'user:nia', 'lockdown', 'site:11', starts_at => clock_timestamp())",
		key: "SELECT authz.expire_credential('1', '" + key.Credential + "', clock_timestamp())",
	} {
		first, second := f.session(t, owner, "").run("SELECT authz.assign('1', 'user:y', 'viewer')"), f.session(t, who, "")
		prints(t, second.start("SELECT authz.assign('1', 'user:friend', 'viewer', 'site:11')"), "true")
		first.run(ending).commit()
		prints(t, second.finish(), "42501")
	}
	f.do(t, owner, "SELECT authz.assign('1', 'user:next', 'viewer', starts_at => now() + '1 day')")
	f.expect(t, user("1", "next"), "SET LOCAL authz.clock = 'infinity';"+minerIDs, "")
}

func TestAChildThatRacesItsParentEndsUpUnderIt(t *testing.T) {
	f := build(t, `
		CREATE TABLE orgs (id integer PRIMARY KEY);
		CREATE TABLE folders (id integer PRIMARY KEY, parent integer, org integer DEFAULT 1);
		CREATE TABLE files (id integer PRIMARY KEY, folder integer, org integer DEFAULT 1)`, `
version: 1
tenant: {table: orgs, key: id}
resources:
  folder: {table: folders, key: id, tenant: org, parent: {folder: parent}}
  file: {table: files, key: id, tenant: org, parent: {folder: folder}}`+simpleRoles, "SELECT")
	const reset = `DELETE FROM files; DELETE FROM folders; DELETE FROM orgs;
		INSERT INTO orgs VALUES (1); INSERT INTO folders VALUES (1, NULL), (2, 1), (3, NULL); INSERT INTO files VALUES (1, 5)`
	for name, race := range map[string][2]string{
		"a new parent":          {"INSERT INTO folders VALUES (5, 1)", "INSERT INTO folders VALUES (6, 5)"},
		"a replaced parent":     {"DELETE FROM folders WHERE id = 2; INSERT INTO folders VALUES (2, 1)", "INSERT INTO folders VALUES (6, 2)"},
		"a renumbered parent":   {"UPDATE folders SET id = 5 WHERE id = 2", "INSERT INTO folders VALUES (6, 5)"},
		"a child that moves":    {"INSERT INTO folders VALUES (5, 1)", "UPDATE folders SET parent = 5 WHERE id = 3"},
		"a leaf that is shared": {"INSERT INTO folders VALUES (5, 1)", "SELECT authz.assign('1', 'user:x', 'reader', 'file:1')"},
		"a new tenant":          {"INSERT INTO orgs VALUES (2)", "INSERT INTO folders VALUES (6, NULL, 2)"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, level := range []pgx.TxIsoLevel{pgx.ReadCommitted, pgx.RepeatableRead} {
				for _, order := range [][2]string{race, {race[1], race[0]}} {
					for _, late := range []bool{false, true} {
						f.do(t, owner, reset)
						err := f.overlap(t, level, order[0], order[1], late)
						if cause, _ := errors.AsType[*pgconn.PgError](err); err != nil && (cause == nil || cause.Code != "40001" || level == pgx.ReadCommitted) {
							t.Errorf("%q after %q (%s, late: %v) returns %v", order[1], order[0], level, late, err)
						}
						f.expect(t, owner, inStep, "{}")
					}
				}
			}
		})
	}
}
