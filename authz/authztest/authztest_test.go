package authztest_test

import (
	"testing"

	"github.com/postern-authz/postern/authz/authztest"
)

func TestParallelTestsEachGetTheirOwnProtectedDatabase(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"first", "second", "third"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := authztest.New(t)
			_, err := db.Owner.Exec(t.Context(), `
				CREATE TABLE notes (id int PRIMARY KEY);
				INSERT INTO notes VALUES (1);
				GRANT SELECT ON notes TO `+db.AppRole)
			if err != nil {
				t.Fatal(err)
			}
			db.Apply(t, `
version: 1
app_role: replaced_by_the_helper
permissions: {note: [read]}
resources:
  note: {table: notes, key: id, rls: {select: "note:read"}}
roles:
  reader: {permissions: ["note:read"]}
`)
			var role string
			var visible int
			if err := db.App.QueryRow(t.Context(), "SELECT current_user, count(*) FROM notes").Scan(&role, &visible); err != nil {
				t.Fatal(err)
			}
			if role != db.AppRole || visible != 0 {
				t.Errorf("%s sees %d notes, want %s to see none", role, visible, db.AppRole)
			}
		})
	}
}
