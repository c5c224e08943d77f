//go:build full

package production

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

// A trigger function is checked against each table that it fires on, with that trigger's transition tables. One that fires on none cannot be.
const checkFunctions = `
	SELECT p.oid::regprocedure::text, ARRAY(
		SELECT format('line %s: %s: %s', c.lineno, c.level, c.message)
		FROM checker.plpgsql_check_function_tb(p.oid, coalesce(t.tgrelid, 0), fatal_errors => false, extra_warnings => false,
			oldtable => t.tgoldtable, newtable => t.tgnewtable,
			anyenumtype => 'checker.sample', anyelememttype => 'checker.sample') AS c)
	FROM pg_proc p
	LEFT JOIN (SELECT DISTINCT tgfoid, tgrelid, tgoldtable, tgnewtable FROM pg_trigger) AS t ON t.tgfoid = p.oid
	WHERE p.pronamespace::regnamespace::text IN ('authz', 'authz_generated') AND p.prolang = (SELECT oid FROM pg_language WHERE lanname = 'plpgsql')
	  AND (t.tgfoid IS NOT NULL OR p.prorettype <> 'trigger'::regtype)`

func TestPlpgsqlCheckFindsNothingButWhatIsPlanted(t *testing.T) {
	t.Parallel()
	f := fill(t, authztest.New(t))
	f.run(t, `
		CREATE FUNCTION authz.planted() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT missing FROM authz.scopes); END';
		CREATE FUNCTION authz_generated.planted() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.id := NEW.missing; RETURN NEW; END';
		CREATE TRIGGER planted BEFORE INSERT ON sites FOR EACH ROW EXECUTE FUNCTION authz_generated.planted()`)
	superuser := pgtest.Pool(t, pgtest.SuperuserURL(t, f.OwnerURL))
	_, err := superuser.Exec(t.Context(), "CREATE SCHEMA checker; CREATE TYPE checker.sample AS ENUM ('a'); CREATE EXTENSION plpgsql_check SCHEMA checker")
	must(t, err)

	var (
		name                        string
		complaints                  []string
		checked, generated, planted int
	)
	rows, _ := superuser.Query(t.Context(), checkFunctions)
	_, err = pgx.ForEachRow(rows, []any{&name, &complaints}, func() error {
		report := strings.Join(complaints, "\n")
		switch {
		case strings.HasSuffix(name, ".planted()") && strings.Contains(report, "missing"):
			planted++
			return nil
		case report != "":
			t.Errorf("%s:\n%s", name, report)
		case strings.HasPrefix(name, "authz_generated."):
			generated++
		}
		checked++
		return nil
	})
	must(t, err)
	t.Logf("%d checks, %d of them on generated functions", checked, generated)
	equal(t, planted, 2)
	equal(t, generated > 0 && checked > generated, true)
}
