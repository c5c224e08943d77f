package draft_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/cli/draft"
)

const (
	orgs = `CREATE TABLE orgs (id int PRIMARY KEY, host text UNIQUE); INSERT INTO orgs VALUES (1), (2);`
	// Users 1 and 2 own the orgs of those numbers, and 3 is a member of the first.
	members = orgs + `CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1), (2), (3), (7);
		CREATE TABLE members (org_id int NOT NULL REFERENCES orgs, user_id int NOT NULL REFERENCES users, role text NOT NULL, PRIMARY KEY (org_id, user_id));
		INSERT INTO members VALUES (1, 1, 'owner'), (2, 2, 'owner'), (1, 3, 'member');`
	farms      = `CREATE TABLE farms (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs); INSERT INTO farms VALUES (10, 1), (20, 2);`
	looseFarms = `CREATE TABLE farms (id int PRIMARY KEY, org_id int REFERENCES orgs); INSERT INTO farms VALUES (10, 1), (20, 2);`

	asOwner   = "SELECT authz.act_as('1', 'user:1')"
	asMember  = "SELECT authz.act_as('1', 'user:3')"
	asService = "SELECT authz.act_across_tenants('service:accounts')"
)

func (a adopted) requireNoFindingOfReferences(t *testing.T) {
	t.Helper()
	findings, err := authz.NewAdmin(a.owner).Doctor(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, finding := range findings {
		if slices.Contains([]string{"shared_foreign_key", "unchecked_reference", "ambiguous_link"}, finding.Code) {
			t.Errorf("the doctor finds %+v", finding)
		}
	}
}

func TestDraftsFitTheseShapes(t *testing.T) {
	t.Parallel()
	type step struct {
		start, sql string
		rows       int64
	}
	for _, test := range []struct {
		name, tables string
		has, lacks   []string
		steps        []step
	}{
		{name: "an array of tenants", tables: members + farms + `CREATE TABLE silos (id int PRIMARY KEY, org_ids int[] NOT NULL)`,
			has: []string{"public.silos: its column org_ids seems to list tenants"}, lacks: []string{"# open:"}},
		{name: "built-in rows beneath another table", tables: members + farms + `
			CREATE TABLE crop_templates (id int PRIMARY KEY, farm_id int REFERENCES farms);
			INSERT INTO crop_templates VALUES (1, NULL), (2, 10), (3, 20)`,
			steps: []step{{asOwner, "SELECT FROM crop_templates", 2}, {asOwner, "DELETE FROM crop_templates", 1}}},
		{name: "a key to rows of which some are global", tables: members + looseFarms + `
			CREATE TABLE goats (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, farm_id int REFERENCES farms)`,
			steps: []step{{asOwner, "INSERT INTO goats VALUES (1, 1, 20)", refused}, {asOwner, "INSERT INTO goats VALUES (1, 1, 10)", 1}}},
		{name: "references with no key", tables: members + farms + `
			CREATE TABLE harvests (id int PRIMARY KEY, org_id int NOT NULL, farm_id int NOT NULL, vendor_farm_id int);
			INSERT INTO harvests VALUES (5, 1, 10, 4711)`,
			has:   []string{"refers: {farm_id: farm}", "most of its values are no key there"},
			steps: []step{{asOwner, "INSERT INTO harvests VALUES (1, 1, 20)", refused}, {asOwner, "INSERT INTO harvests VALUES (1, 1, 10, 4712)", 1}}},
		{name: "optional references, beside what looks like a type", tables: members + looseFarms + `
			CREATE TABLE fences (id int PRIMARY KEY, farm_id int); INSERT INTO fences VALUES (1, 10), (2, 20);
			CREATE TABLE posts (id int PRIMARY KEY, fence_id int NOT NULL REFERENCES fences, wood_type text, wood_id int);
			CREATE TABLE farm_badges (id int PRIMARY KEY, farm_id int UNIQUE, badge_type text, badge_id text)`,
			has: []string{"follows: {farm: farm_id}", "follows: {fence: fence_id}"}, lacks: []string{"could not be placed"},
			steps: []step{{asOwner, "SELECT FROM fences", 1}}},
		{name: "an owner that is no user", tables: members + `
			CREATE TABLE labels_on (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, owner_type text NOT NULL, owner_id int NOT NULL);
			INSERT INTO labels_on VALUES (1, 1, 'Barn', 3)`,
			steps: []step{{asMember, "DELETE FROM labels_on", 0}}},
		{name: "a type and an id", tables: members + farms + `
			CREATE TABLE barns (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs); INSERT INTO barns VALUES (10, 2);
			CREATE TABLE photos (id int PRIMARY KEY, subject_type text NOT NULL, subject_id int NOT NULL);
			INSERT INTO photos VALUES (1, 'Farm', 10), (2, 'Barn', 10), (3, 'Photo', 1), (4, 'Cow''s', 10)`,
			has:   []string{`where: "subject_type = 'Barn'"`, "These types have none: Cow's, Photo."},
			steps: []step{{asOwner, "SELECT FROM photos", 1}, {asOwner, "SELECT FROM photos WHERE id = 1", 1}}},
		{name: "secrets, and an id that nothing explains", tables: members + farms + `
			CREATE TABLE pump_logins (id int PRIMARY KEY, password text); INSERT INTO pump_logins VALUES (1), (2);
			CREATE TABLE pumps (id int PRIMARY KEY, farm_id int NOT NULL REFERENCES farms, pump_login_id int REFERENCES pump_logins);
			INSERT INTO pumps VALUES (1, 10, 1), (2, 20, 2);
			CREATE TABLE samples (thing_id uuid NOT NULL, value int);
			CREATE TABLE hooks (id int PRIMARY KEY, api_key text)`,
			has:   []string{"public.samples: nothing says what its column thing_id", "public.hooks: its column api_key seems to hold a secret"},
			lacks: []string{"# open:"},
			steps: []step{{asOwner, "SELECT FROM pump_logins", 1}}},
		{name: "secrets and copies by other names", tables: members + farms + `
			CREATE TABLE smtp (id int PRIMARY KEY, pass text); CREATE TABLE jwks (id int PRIMARY KEY, pem text);
			CREATE TABLE outbox (id int PRIMARY KEY, body jsonb); CREATE TABLE blobs (id int PRIMARY KEY, name text);
			CREATE TABLE imports (id int PRIMARY KEY, batch uuid); CREATE TABLE remarks (id int PRIMARY KEY, farm int);
			CREATE TABLE waitlist (id int PRIMARY KEY, email text)`,
			lacks: []string{"# open:"}},
		{name: "lists that tenants pick from", tables: members + farms + `
			CREATE TABLE crops (id int PRIMARY KEY, name text); CREATE TABLE soils (id int PRIMARY KEY, name text);
			CREATE TABLE crop_farm (crop_id int NOT NULL REFERENCES crops, farm_id int NOT NULL REFERENCES farms);
			ALTER TABLE farms ADD soil_id int REFERENCES soils;
			INSERT INTO crops VALUES (1); INSERT INTO soils VALUES (1); INSERT INTO crop_farm VALUES (1, 10); UPDATE farms SET soil_id = 1`,
			steps: []step{
				{asOwner, "SELECT FROM crops, soils", 1}, {asOwner, "UPDATE crops SET name = 'x'", 0}, {asOwner, "UPDATE soils SET name = 'x'", 0},
			}},
		{name: "host names in a table, and tenants' keys", tables: members + `
			CREATE TABLE domains (name text PRIMARY KEY, org_id int NOT NULL REFERENCES orgs); INSERT INTO domains VALUES ('a.test', 1);
			CREATE TABLE api_keys (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, user_id int REFERENCES users); INSERT INTO api_keys VALUES (1, 1, 1);
			CREATE TABLE admin_log (id int PRIMARY KEY, user_id int NOT NULL REFERENCES users); INSERT INTO admin_log VALUES (1, 1)`,
			steps: []step{
				{asService, "SELECT FROM domains", 1}, {asService, "DELETE FROM domains", 0},
				{asService, "SELECT FROM api_keys", 0}, {asService, "SELECT FROM admin_log", 0},
			}},
		{name: "names run together, and a tenant's user", tables: orgs + farms + `CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1), (3);
			ALTER TABLE orgs ADD user_id int; UPDATE orgs SET user_id = 1 WHERE id = 1;
			CREATE TABLE orgs_orguser (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, user_id int NOT NULL REFERENCES users);
			INSERT INTO orgs_orguser VALUES (1, 1, 3)`,
			steps: []step{{asOwner, "DELETE FROM farms", 1}, {asMember, "SELECT FROM farms", 1}}},
		{name: "roles that hang off a member's row", tables: orgs + farms + `CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1), (3);
			CREATE TABLE members (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, user_id int NOT NULL REFERENCES users);
			CREATE TABLE roles (id int PRIMARY KEY, name text); INSERT INTO roles VALUES (1, 'admin');
			CREATE TABLE member_roles (org_id int NOT NULL REFERENCES orgs, member_id int NOT NULL REFERENCES members, role_id int NOT NULL REFERENCES roles);
			INSERT INTO members VALUES (70, 1, 1), (71, 1, 3); INSERT INTO member_roles VALUES (1, 70, 1)`,
			steps: []step{{asOwner, "INSERT INTO farms VALUES (1, 1)", 1}, {asMember, "SELECT FROM farms", 0}}},
		{name: "roles that hang off a tenant's user", tables: orgs + farms + `
			CREATE TABLE users (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs); INSERT INTO users VALUES (1, 1);
			CREATE TABLE roles (id int PRIMARY KEY, name text); INSERT INTO roles VALUES (1, 'admin');
			CREATE TABLE user_roles (user_id int NOT NULL REFERENCES users, role_id int NOT NULL REFERENCES roles); INSERT INTO user_roles VALUES (1, 1)`,
			steps: []step{{asOwner, "INSERT INTO farms VALUES (1, 1)", 1}}},
		{name: "another name for the role, beside a scope", tables: orgs + farms + `CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1);
			CREATE TABLE org_members (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, user_id int NOT NULL REFERENCES users,
				role_kind text NOT NULL, farm_id int REFERENCES farms);
			INSERT INTO org_members VALUES (1, 1, 1, 'admin', NULL)`,
			steps: []step{{asOwner, "UPDATE farms SET id = id", 1}}},
		{name: "users whose tenant may be NULL", tables: orgs + farms + `
			CREATE TABLE users (id int PRIMARY KEY, org_id int REFERENCES orgs, role text NOT NULL CHECK (role IN ('admin', 'member')), api_key text);
			INSERT INTO users VALUES (1, 1, 'admin')`,
			has: []string{"reads its api_key"},
			steps: []step{
				{asOwner, "UPDATE farms SET id = id", 1},
				{asService, "SELECT FROM orgs", 2},
				{asService, "SELECT FROM farms", 0},
				{asService, "INSERT INTO users VALUES (4, 1, 'member')", 1},
				{asService, "INSERT INTO users VALUES (4, 1, 'admin')", refused},
				{asService, "INSERT INTO orgs VALUES (3, 'c'); INSERT INTO users VALUES (5, 3, 'admin')", 1},
			}},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			got := adopt(t, test.tables, draft.Options{})
			got.check(t, test.has, append(test.lacks, "nobody would have"))
			if test.name != "references with no key" {
				got.requireNoFindingOfReferences(t)
			}
			for _, step := range test.steps {
				if rows := got.try(t, step.start, step.sql); rows != step.rows {
					t.Errorf("%s; %s reaches %d rows, want %d", step.start, step.sql, rows, step.rows)
				}
			}
		})
	}
}

func TestADraftThatGivesNobodyARoleSaysSoFirst(t *testing.T) {
	t.Parallel()
	got := adopt(t, orgs+farms+"CREATE TABLE users (id int PRIMARY KEY); CREATE TABLE farm_staff (farm_id int NOT NULL REFERENCES farms, user_id int)", draft.Options{})
	const want = "No table of members was found, so nobody would have a role. It may be public.farm_staff."
	if first := strings.Split(got.Model, "\n")[2]; !strings.HasPrefix(got.Warning, want) || first != "# "+got.Warning {
		t.Errorf("the warning is %q, and the first comment %q", got.Warning, first)
	}
}

func TestADraftThatFindsNoTenantsWarnsUnlessToldThatThereAreNone(t *testing.T) {
	t.Parallel()
	const tables = "CREATE TABLE clinics (id int PRIMARY KEY); CREATE TABLE pets (id int PRIMARY KEY, clinic_id int NOT NULL REFERENCES clinics)"
	for options, want := range map[draft.Options]bool{{}: true, {NoTenant: true}: false, {TenantTable: "clinics"}: false} {
		if got := adopt(t, tables, options); strings.Contains(got.Warning, "--tenant TABLE") != want {
			t.Errorf("with %+v, the warning is %q", options, got.Warning)
		}
	}
}
