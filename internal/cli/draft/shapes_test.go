package draft_test

import (
	_ "embed"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/internal/cli/draft"
)

//go:embed testdata/shop.sql
var shop string

func TestAnOwnerSeesAllOfTheirOwnAndNoneOfAnothers(t *testing.T) {
	t.Parallel()
	got := adopt(t, shop, draft.Options{TenantTable: "shops"})
	got.check(t, []string{
		"# open:\n#   - public.countries\n#   - public.jobs_done\n", "public.reading_notes: it refers to public.readings",
		"public.file_copy: it is a materialized view", "public.note_list: the view reads a table, public.reading_notes,", "SEQUENCE public.invoice_numbers",
		`The value "BILLING_ADMIN" gives no role`, "reads its password_hash", "only its name does",
	}, []string{"ON public.countries", "jobs_done_id_seq", "ON public.reading_notes", "ON public.file_copy", "ON public.note_list", "{sender: sender_id}\n    rls: {select: \"pref"})

	rows, _ := got.owner.Query(t.Context(), `
		SELECT attrelid::regclass::text FROM pg_attribute JOIN pg_class c ON c.oid = attrelid WHERE attname = 'of' AND relkind IN ('r', 'v')`)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil || len(tables) != 22 {
		t.Fatal(len(tables), err)
	}
	for _, table := range tables {
		var want int64
		if err := got.owner.QueryRow(t.Context(), "SELECT count(*) FROM "+table+" WHERE of IN (0, 1)").Scan(&want); err != nil {
			t.Fatal(err)
		}
		if all, own := got.rows(t, "user:1", "SELECT FROM "+table), got.rows(t, "user:1", "SELECT FROM "+table+" WHERE of IN (0, 1)"); all != want || own != want {
			t.Errorf("%s: the owner sees %d rows, %d of them the tenant's; want %d", table, all, own, want)
		}
	}

	for _, step := range []struct {
		name, principal, sql string
		rows                 int64
	}{
		{"an admin reads secrets", "user:3", "SELECT FROM invitations", 1},
		{"a guest does not", "user:4", "SELECT FROM invitations", 0},
		{"but reads the rest", "user:4", "SELECT FROM blobs", 1},
		{"one who is invited", "user:5", "SELECT FROM files", 0},
		{"or removed", "user:6", "SELECT FROM files", 0},
		{"or has an unknown role", "user:7", "SELECT FROM files", 0},
		{"or only an invitation", "user:2", "SELECT FROM files", 0},
		{"a role on one row", "user:8", "UPDATE senders SET of = of", 1},
		{"an owned row comes first", "user:3", "INSERT INTO blobs VALUES (9); INSERT INTO files VALUES (9, 1, 9)", 1},
		{"another's cannot be claimed", "user:3", "INSERT INTO files VALUES (10, 1, 2)", -1},
		{"signing in", "service:accounts", "SELECT FROM sessions", 1},
	} {
		if rows := got.rows(t, step.principal, step.sql); rows != step.rows {
			t.Errorf("%s: %s reaches %d rows, want %d", step.name, step.sql, rows, step.rows)
		}
	}
}

func TestUsersWhoAreInOneTenantAreItsMembers(t *testing.T) {
	t.Parallel()
	got := adopt(t, `
		CREATE TABLE companies (id int PRIMARY KEY, code text NOT NULL UNIQUE);
		CREATE TABLE users (id int PRIMARY KEY, company text NOT NULL REFERENCES companies (code), is_admin boolean, active boolean);
		CREATE TABLE people (id int PRIMARY KEY, company text NOT NULL REFERENCES companies (code));
		INSERT INTO companies VALUES (7, '1');
		INSERT INTO users VALUES (1, '1', true, true), (2, '1', false, true), (3, '1', true, false);
		INSERT INTO people VALUES (4, '1')`, draft.Options{})
	for principal, want := range map[string][2]int64{"user:1": {1, 1}, "user:2": {1, 0}, "user:3": {}, "user:4": {}} {
		if rows := [2]int64{got.rows(t, principal, "SELECT FROM people"), got.rows(t, principal, "UPDATE people SET id = id")}; rows != want {
			t.Errorf("%s reads and updates %v rows, want %v", principal, rows, want)
		}
	}
}

func TestDoubtfulRowsAndViewsStayClosed(t *testing.T) {
	t.Parallel()
	got := adopt(t, `
		CREATE TABLE orgs (id int PRIMARY KEY);
		CREATE TABLE users (id int PRIMARY KEY);
		CREATE TABLE tasks (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs);
		CREATE TABLE invoices (id int PRIMARY KEY, org_id int REFERENCES orgs);
		CREATE TABLE templates (id int PRIMARY KEY, org_id int REFERENCES orgs);
		CREATE TABLE reminders (id int PRIMARY KEY, user_id int NOT NULL REFERENCES users, task_id int REFERENCES tasks);
		CREATE TABLE versions (item_type text, item_id int, object jsonb);
		CREATE FUNCTION all_tasks() RETURNS SETOF tasks LANGUAGE sql SECURITY DEFINER SET search_path = public, pg_temp AS 'TABLE tasks';
		CREATE VIEW every_task AS SELECT * FROM all_tasks();
		INSERT INTO orgs VALUES (1), (2);
		INSERT INTO users VALUES (1), (2);
		INSERT INTO tasks VALUES (1, 2);
		INSERT INTO invoices VALUES (1, NULL);
		INSERT INTO templates VALUES (1, NULL);
		INSERT INTO reminders VALUES (1, 1, NULL), (2, 2, NULL), (3, 1, 1)`, draft.Options{})
	got.check(t, []string{"public.versions: by item_type and item_id", "public.every_task: the view calls "}, []string{"ON public.every_task"})
	for sql, want := range map[string]int64{"SELECT FROM invoices": 0, "SELECT FROM templates": 1, "SELECT FROM reminders": 1} {
		if rows := got.rows(t, "user:1", sql); rows != want {
			t.Errorf("%s reaches %d rows, want %d", sql, rows, want)
		}
	}
}
