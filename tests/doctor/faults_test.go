package doctor_test

import (
	"strings"
	"testing"
)

type fault struct {
	name, cause string
	// want lists the findings, separated by commas.
	want string
	// says is part of the first finding's problem.
	says string
	// superuser is set where the owner may neither cause the fault nor mend it.
	superuser bool
}

// findAndMend takes the faults in turn on one database, which each fix leaves clean for the next.
func findAndMend(t *testing.T, faults []fault) {
	t.Helper()
	t.Parallel()
	c := newClinic(t, fleetTables, fleetModel)
	for _, f := range faults {
		passed := t.Run(f.name, func(t *testing.T) {
			c.t = t
			as := c.Owner
			if f.superuser {
				as = c.superuser
			}
			c.run(as, f.cause)
			findings := c.want(strings.Split(f.want, ", ")...)
			if !strings.Contains(findings[0].Problem, c.expand(f.says)) {
				t.Errorf("the problem %q does not say %q", findings[0].Problem, f.says)
			}
			c.mend(as, findings)
		})
		if !passed {
			c.t = t
			c = newClinic(t, fleetTables, fleetModel)
		}
	}
}

func TestPowerfulAppRolesAreFoundAndMended(t *testing.T) {
	findAndMend(t, []fault{
		{"superuser", `ALTER ROLE {app} SUPERUSER`, "privileged_role {app}, drift public.miners", "superuser", true},
		{"BYPASSRLS", `ALTER ROLE {app} BYPASSRLS`, "privileged_role {app}", "BYPASSRLS", true},
		{"REPLICATION", `ALTER ROLE {app} REPLICATION`, "privileged_role {app}", "REPLICATION", true},
		{"member of the owner", `GRANT {owner} TO {app}`, "privileged_role {app}, drift public.miners", "{owner}, which is the owner", true},
		{"two steps from BYPASSRLS", `CREATE ROLE {app}_far BYPASSRLS; CREATE ROLE {app}_near NOINHERIT IN ROLE {app}_far ROLE {app}`,
			"privileged_role {app}", "{app}_far", true},
		{"writer of all data", `GRANT pg_write_all_data TO {app}`, "privileged_role {app}", "pg_write_all_data", true},
		{"sessions without triggers", `ALTER ROLE {app} SET session_replication_role = replica`, "trigger_disabled {app}", "replica", true},
		{"a role's identity", `ALTER ROLE {app} SET authz.tenant = '1'; ALTER ROLE {app} SET "Authz.Principal" = 'user:sam'`, "default_identity {app}", "authz.principal", true},
		{"a login's identity", `CREATE ROLE {app}_web IN ROLE {app}; ALTER ROLE {app}_web SET authz.principal = 'user:sam'`, "default_identity {app}_web", "", true},
		{"a database's identity", `ALTER DATABASE {database} SET authz.principal = 'user:sam'`, "default_identity {database}", "", true},
		{"a third owner", `CREATE ROLE {app}_other; ALTER TABLE readings_old OWNER TO {app}_other`, "wrong_owner public.readings_old", "{app}_other", true},
	})
}

func TestLeakingViewsAreFoundAndMended(t *testing.T) {
	findAndMend(t, []fault{
		{"plain", `CREATE VIEW v AS SELECT id FROM sites; GRANT SELECT ON v TO {app}`, "owner_view public.v", "public.sites", false},
		{"by one column, to PUBLIC", `CREATE VIEW "Odd; view" AS SELECT id FROM sites; GRANT SELECT (id) ON "Odd; view" TO PUBLIC`,
			`owner_view public."Odd; view"`, "", false},
		{"only writable", `CREATE VIEW w AS SELECT id FROM sites; GRANT DELETE ON w TO {app}`, "owner_view public.w", "", false},
		{"over a partition", `CREATE VIEW p AS SELECT count(*) FROM readings_old; GRANT SELECT ON p TO {app}`, "owner_view public.p", "readings_old", false},
		{"nested", `CREATE VIEW n1 AS SELECT id FROM sites; CREATE VIEW n2 AS TABLE n1; CREATE VIEW n3 AS TABLE n2; GRANT SELECT ON n3 TO {app}`,
			"owner_view public.n1", "through public.n3", false},
		{"in a hidden schema, behind an invoker's view", `CREATE SCHEMA hidden; CREATE VIEW hidden.v AS SELECT id FROM sites;
			CREATE VIEW front WITH (security_invoker) AS TABLE hidden.v; GRANT SELECT ON front, hidden.v TO {app}`, "owner_view hidden.v", "public.front", false},
		{"materialized", `CREATE MATERIALIZED VIEW m AS TABLE v; GRANT SELECT ON m TO {app}`, "materialized_view public.m", "public.sites", false},
		{"over a table that is not in the model", `CREATE TABLE bills (total int); CREATE VIEW b AS TABLE bills; GRANT SELECT ON b TO {app}`, "unprotected_table public.bills", "public.b", false},
		{"a copy of that", `CREATE MATERIALIZED VIEW c AS TABLE b; GRANT SELECT ON c TO {app}`, "unprotected_table public.bills", "public.c", false},
		{"materialized, behind a view", `CREATE VIEW over_m AS TABLE m; GRANT SELECT ON over_m TO {app}`, "materialized_view public.m", "public.over_m", false},
	})
}

func TestTamperingIsFoundAndMended(t *testing.T) {
	findAndMend(t, []fault{
		{"row security disabled", `ALTER TABLE sites DISABLE ROW LEVEL SECURITY`, "rls_disabled public.sites", "", false},
		{"row security forced", `ALTER TABLE sites FORCE ROW LEVEL SECURITY`, "rls_forced public.sites", "", false},
		{"row security forced on Postern's table", `ALTER TABLE authz.scopes ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`, "rls_forced authz.scopes", "", false},
		{"partition opened", `ALTER TABLE readings_old DISABLE ROW LEVEL SECURITY`, "open_partition public.readings_old", "", false},
		{"partition added", `CREATE TABLE readings_new PARTITION OF readings DEFAULT`, "open_partition public.readings_new", "public.readings", false},
		{"partition detached", `ALTER TABLE readings DETACH PARTITION readings_new`, "drift public.readings_new, unlisted_table public.readings_new", "left over", false},
		{"policy added", `CREATE POLICY "let in" ON sites USING (true)`, "foreign_policy public.sites", `"let in"`, false},
		{"policy added to a partition", `CREATE POLICY postern_base ON readings_old TO {app} USING (true)`, "foreign_policy public.readings_old", "", false},
		{"policy edited", `ALTER POLICY postern_select ON sites USING (true)`, "policy_changed public.sites", "postern_select differs", false},
		{"policy dropped", `DROP POLICY postern_delete ON notes`, "table_open public.notes, policy_changed public.notes", "a permissive one remains", false},
		{"trigger disabled", `ALTER TABLE sites DISABLE TRIGGER " !postern_guard"`, "trigger_disabled public.sites", "postern_guard", false},
		{"trigger disabled on a partition", `ALTER TABLE readings_old DISABLE TRIGGER " !postern_mirror"`, "trigger_disabled public.readings", "", false},
		{"trigger dropped", `DROP TRIGGER " !postern_mirror" ON sites`, "drift public.sites", `postern_mirror" is missing`, false},
		{"Postern's own trigger disabled", `ALTER TABLE authz.audit_log DISABLE TRIGGER USER`, "trigger_disabled authz.audit_log", "", false},
		{"a trigger ahead of Postern's", `CREATE TRIGGER "  early" BEFORE UPDATE ON sites FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()`,
			"trigger_order public.sites", "early", false},
		{"a table that is inherited from", `CREATE TABLE all_sites (id bigint); ALTER TABLE sites INHERIT all_sites`, "unsupported_table public.sites", "inherits", false},
		{"masking view edited", `ALTER VIEW miners_masked RESET (security_invoker)`, "drift public.miners_masked", "", false},
	})
}

func TestWideGrantsAreFoundAndMended(t *testing.T) {
	findAndMend(t, []fault{
		{"TRUNCATE", `GRANT TRUNCATE ON sites TO {app}`, "truncate_granted public.sites", "", false},
		{"TRUNCATE of a partition, to PUBLIC", `GRANT TRUNCATE ON readings_old TO PUBLIC`, "truncate_granted public.readings_old", "", false},
		{"TRUNCATE through a group", `CREATE ROLE {app}_group ROLE {app}; GRANT TRUNCATE ON notes TO {app}_group`, "truncate_granted public.notes", "", true},
		{"Postern's table", `GRANT INSERT ON authz.assignments TO {app}`, "wrong_privileges authz.assignments", "", false},
		{"a column of Postern's table", `GRANT UPDATE (role) ON authz.assignments TO {app}`, "wrong_privileges authz.assignments", "", false},
		{"the owner's function, through a group", `GRANT EXECUTE ON FUNCTION authz.detach_model TO {app}_group`, "wrong_privileges authz.detach_model()", "", false},
		{"a needed privilege revoked", `REVOKE USAGE ON SCHEMA authz FROM {app}`, "wrong_privileges authz", "", false},
		{"a masked column", `GRANT SELECT ON miners TO {app}`, "table_open public.miners, drift public.miners", "read rule", false},
		{"a tenant column by name", `CREATE TABLE bills (org_id bigint); GRANT SELECT ON bills TO {app}`, "unprotected_table public.bills", "org_id", false},
		{"a tenant column by foreign key", `CREATE TABLE fees (payer bigint REFERENCES orgs); GRANT INSERT ON fees TO {app}`, "unprotected_table public.fees", "public.orgs", false},
		{"a table with no sign of a tenant", `CREATE TABLE tokens (secret text); GRANT SELECT (secret) ON tokens TO PUBLIC`, "unprotected_table public.tokens", "neither protected nor open", false},
		{"a forgotten child", `CREATE TABLE fans (miner_id bigint NOT NULL REFERENCES miners); GRANT SELECT ON fans TO {app}`, "unprotected_table public.fans", "public.miners", false},
	})
}

func TestWhatWouldStopWorkingIsFoundAndMended(t *testing.T) {
	findAndMend(t, []fault{
		{"a command's grant", `REVOKE UPDATE, DELETE ON sites FROM {app}`, "missing_grant public.sites", "UPDATE, DELETE", false},
		{"a sequence's grant", `REVOKE ALL ON notes_id_seq FROM {app}`, "missing_grant public.notes_id_seq", "public.notes", false},
		{"a log that is not granted", `CREATE TABLE versions (id bigint);
			CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO versions VALUES (OLD.id); RETURN NEW; END';
			CREATE TRIGGER keep AFTER UPDATE ON sites FOR EACH ROW EXECUTE FUNCTION keep()`, "trigger_writes public.keep()", "writes to public.versions", false},
		{"a counter", `CREATE FUNCTION recount(bigint) RETURNS void LANGUAGE sql AS 'UPDATE ONLY public."sites" SET code = code WHERE id = $1';
			CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM recount(NEW.site_id); RETURN NEW; END';
			CREATE TRIGGER bump AFTER INSERT ON miners FOR EACH ROW EXECUTE FUNCTION bump()`, "trigger_writes public.bump()", "writes to public.sites", false},
	})
}

func TestUnsafeDefinerFunctionsAreFoundAndMended(t *testing.T) {
	const definer = ` RETURNS bigint LANGUAGE sql SECURITY DEFINER AS 'SELECT count(*) FROM public.countries' `
	findAndMend(t, []fault{
		{"no search_path", `CREATE FUNCTION a(integer)` + definer, "unsafe_search_path public.a(integer)", "pins no", false},
		{"no pg_temp", `CREATE FUNCTION b()` + definer + `SET search_path = public, "odd, pg_temp"`, "unsafe_search_path public.b()", "last", false},
		{"pg_temp first and last", `CREATE FUNCTION c()` + definer + `SET search_path = pg_temp, public, pg_temp`, "unsafe_search_path public.c()", "last", false},
		{"empty", `CREATE FUNCTION d()` + definer + `SET search_path = ''`, "unsafe_search_path public.d()", "last", false},
		{"procedure", `CREATE PROCEDURE e() LANGUAGE sql SECURITY DEFINER AS 'SELECT 1'`, "unsafe_search_path public.e()", "", false},
		{"run only by a trigger", `CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS 'BEGIN RETURN NEW; END';
			REVOKE ALL ON FUNCTION f FROM PUBLIC; CREATE TRIGGER f BEFORE INSERT ON sites FOR EACH ROW EXECUTE FUNCTION f()`, "unsafe_search_path public.f()", "", false},
	})
}

func TestKeysThatReachOtherTenantsAreFoundAndMended(t *testing.T) {
	findAndMend(t, []fault{
		{"unique constraint", `ALTER TABLE sites ADD UNIQUE (code) DEFERRABLE`, "shared_unique_key public.sites", "sites_code_key", false},
		{"unique expression", `CREATE UNIQUE INDEX "by (code" ON sites (coalesce(code, '')) INCLUDE (org_id) WHERE code <> ''`, "shared_unique_key public.sites", "", false},
		{"unique in a following table", `ALTER TABLE notes ADD UNIQUE (body)`, "shared_unique_key public.notes", "", false},
		{"unique in a partitioned table", `CREATE UNIQUE INDEX ON readings (day)`, "shared_unique_key public.readings", "", false},
		{"exclusion", `ALTER TABLE miners ADD EXCLUDE USING gist (int8range(spare_at, spare_at + 1) WITH &&) WHERE (spare_at > 0)`, "shared_unique_key public.miners", "", false},
		{"foreign key", `ALTER TABLE miners ADD FOREIGN KEY (spare_at) REFERENCES sites ON DELETE SET NULL`, "shared_foreign_key public.miners", "public.sites", false},
		{"foreign key among following rows", `ALTER TABLE notes ADD FOREIGN KEY (reply_to) REFERENCES notes`, "shared_foreign_key public.notes", "", false},
		{"no foreign key to the followed row", `ALTER TABLE notes DROP CONSTRAINT notes_miner_id_fkey`, `drift authz_generated."miner:orphans"(), drift public.miners, missing_foreign_key public.notes`, "orphans", false},
		{"foreign key to a shared unique key", `ALTER TABLE regions ADD code text UNIQUE; ALTER TABLE sites ADD FOREIGN KEY (code) REFERENCES regions (code)`,
			"shared_foreign_key public.sites", "public.regions", false},
	})
}

func TestMissingIndexesAreFoundAndMended(t *testing.T) {
	findAndMend(t, []fault{
		{"tenant", `DROP INDEX readings_by_org`, "missing_index public.readings", "org_id", false},
		{"parent", `DROP INDEX miners_by_site; CREATE INDEX ON miners (tag, site_id); CREATE INDEX ON miners (site_id) WHERE has_alarm`, "missing_index public.miners", "site_id", false},
		{"follows", `DROP INDEX notes_by_miner`, "missing_index public.notes", "miner_id", false},
		{"user", `DROP INDEX miners_by_owner; CREATE INDEX ON miners (org_id)`, "missing_index public.miners", "owner_id", false},
		{"user in another table", `DROP INDEX customers_by_user`, "missing_index public.customers", "user_id", false},
		{"key", `ALTER TABLE sites DROP CONSTRAINT sites_pkey CASCADE`, "key_not_unique public.sites", "id", false},
	})
}

func TestDriftIsFoundAndMended(t *testing.T) {
	const unseen = `SET LOCAL session_replication_role = replica; `
	findAndMend(t, []fault{
		{"tenant column renamed", `ALTER TABLE sites RENAME org_id TO tenant`, "missing_column public.sites", "org_id", false},
		{"key renamed", `ALTER TABLE miners RENAME id TO number`, "missing_column public.miners", "id", false},
		{"column of a condition renamed", `ALTER TABLE miners RENAME has_alarm TO rings`, "missing_column public.miners", "has_alarm", false},
		{"table renamed and moved", `CREATE SCHEMA old; ALTER TABLE sites RENAME TO places; ALTER TABLE places SET SCHEMA old`, "missing_table public.sites", "", false},
		{"column added beside masked ones", `ALTER TABLE miners ADD model text`,
			`drift authz_generated."miner:masked:34c579f6", drift authz_generated."miner:masked:c7dfc870", drift public.miners, drift public.miners_masked`, "", false},
		{"row inserted unseen", unseen + `INSERT INTO sites (id, org_id) VALUES (12, 1)`, "mirror_out_of_step public.sites", `key "12" of tenant "1"`, true},
		{"row deleted unseen", unseen + `DELETE FROM sites WHERE id = 12`, "mirror_out_of_step public.sites", "", true},
		{"tenant inserted unseen", unseen + `INSERT INTO orgs VALUES (3)`, "mirror_out_of_step public.orgs", `tenant "3"`, true},
	})
}
