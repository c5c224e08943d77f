package rules

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
)

const (
	memoTables = `
		CREATE TABLE firms (id int PRIMARY KEY);
		CREATE TYPE mood AS ENUM ('calm');
		CREATE FUNCTION is_short(text) RETURNS boolean LANGUAGE sql IMMUTABLE RETURN length($1) < 9;
		CREATE FUNCTION first_grade() RETURNS int LANGUAGE sql IMMUTABLE RETURN 1;
		CREATE TABLE holidays (day date);
		CREATE TABLE memos (id int PRIMARY KEY, firm int, locked boolean, title text, mood mood, price int, grade int DEFAULT first_grade(), spare int);
		CREATE TABLE seats (firm int, who text, role text, active boolean);
		INSERT INTO firms VALUES (1), (2); INSERT INTO memos (id, firm) VALUES (1, 1), (2, 2); INSERT INTO seats VALUES (1, 'jo', 'clerk', true)`
	memoModel = `
version: 1
tenant: {table: firms, key: id}
permissions: {memo: [read, write, price]}
resources:
  memo:
    table: memos
    key: id
    tenant: firm
    rls: {select: "memo:read", insert: "memo:write", update: "memo:write"}
    conditions:
      open: {where: "NOT locked"}
      short: {where: "is_short(title)"}
      calm: {where: "mood = 'calm'"}
      workday: {where: "NOT EXISTS (SELECT FROM holidays)"}
    fields: {price: {update: "memo:price"}, grade: {insert: "memo:price"}}
roles:
  clerk: {permissions: ["memo:read", {permission: "memo:write", when: [open, short, calm, workday]}]}
assignments_from:
  seats: {table: seats, tenant: firm, user: who, role: {column: role}, where: active}`
	closedTables = "SELECT object FROM authz.doctor() WHERE code = 'table_closed'"
)

func TestWhateverACascadeTakesTheTableIsClosed(t *testing.T) {
	for _, drop := range []string{
		"ALTER TABLE memos DROP locked", "ALTER TABLE memos DROP price", "ALTER TABLE memos DROP firm", "DROP FUNCTION is_short",
		"DROP FUNCTION first_grade", "DROP TYPE mood", "DROP TABLE holidays", "DROP SCHEMA authz_generated", "DROP SCHEMA authz",
	} {
		t.Run(drop, func(t *testing.T) {
			f := shared(t, memoTables, memoModel, "SELECT")
			f.do(t, owner, drop+" CASCADE")
			f.expect(t, nobody, "SELECT id FROM memos", "")
			f.expect(t, nobody, "UPDATE memos SET spare = 1", "UPDATE 0")
			if drop != "DROP SCHEMA authz" {
				f.expect(t, owner, closedTables+" AND object = 'public.memos'", "public.memos")
			}
			if drop == "DROP SCHEMA authz_generated" {
				f.Apply(t, memoModel)
				f.expect(t, user("1", "jo"), "SELECT id FROM memos", "1")
				f.expect(t, owner, closedTables, "")
			}
		})
	}
}

func TestAColumnThatTheModelHasLetGoCanBeDropped(t *testing.T) {
	f := shared(t, memoTables, memoModel, "SELECT")
	f.Apply(t, edited(t, memoModel, `open: {where: "NOT locked"}`, `open: {where: "id > 0"}`))
	f.do(t, owner, "ALTER TABLE memos DROP locked, DROP spare")
	f.expect(t, user("1", "jo"), "SELECT id FROM memos", "1")
}

func TestATableOfRolesThatHasLostATriggerRefusesWrites(t *testing.T) {
	f := shared(t, memoTables, memoModel, "SELECT")
	f.do(t, owner, "ALTER TABLE seats DROP active CASCADE")
	f.expect(t, owner, "UPDATE seats SET role = 'none'", denied+": has lost a trigger")
	f.expect(t, owner, closedTables, "public.seats")
	f.Apply(t, edited(t, memoModel, ", where: active", ""))
	f.do(t, owner, "UPDATE seats SET role = 'none'")
	f.expect(t, user("1", "jo"), "SELECT id FROM memos", "")
}

func TestAClientRefusesADatabaseWhereAGrantHasUndoneAReadRule(t *testing.T) {
	model := strings.Replace(memoModel, "fields: {", "fields: {spare: {read: deny, update: deny}, ", 1)
	f := shared(t, memoTables, model, "SELECT")
	f.do(t, owner, "GRANT SELECT ON memos TO "+f.AppRole)
	fails(t, f.client.Ready(t.Context()), authz.ErrSchema)
	f.Apply(t, model)
	must(t, f.client.Ready(t.Context()))

	// Below all, the app role is meant to have the grant.
	f.do(t, owner, "SELECT authz.set_enforcement('tenant')")
	must(t, f.client.Ready(t.Context()))
}

func TestAClientRefusesADatabaseWithAnOpenTable(t *testing.T) {
	f := shared(t, memoTables, memoModel, "SELECT")
	for _, opening := range []string{"ALTER TABLE memos DISABLE ROW LEVEL SECURITY", "DROP POLICY postern_select ON memos"} {
		f.do(t, owner, opening)
		_, err := authz.New(t.Context(), f.App)
		fails(t, err, authz.ErrSchema)
		if err := f.client.Ready(t.Context()); err == nil || !strings.Contains(err.Error(), "public.memos") {
			t.Errorf("after %s, Ready returns %v", opening, err)
		}
		f.Apply(t, memoModel)
		must(t, f.client.Ready(t.Context()))
	}

	f.do(t, owner, "SELECT authz.detach_model()")
	migration := f.session(t, owner, "").run("LOCK TABLE memos")
	must(t, f.client.Ready(t.Context()))
	migration.commit()
}
