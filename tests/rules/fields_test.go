package rules

import (
	"testing"

	"github.com/postern-authz/postern/authz"
)

func TestFields(t *testing.T) {
	f := fleet(t)
	f.hold(t, []rule{
		{"an update is refused by the column's name", ana, "UPDATE miners SET pool_url = 'evil'", denied + `: update column "pool_url"`},
		{"an update to NULL is a write", ana, "UPDATE miners SET pool_url = NULL", denied},
		{"an unchanged value is no write", ana, "UPDATE miners SET pool_url = 'default', tag = 'x'", "UPDATE 4"},
		{"the permission allows the update", tom, "UPDATE miners SET pool_url = 'good'", "UPDATE 1"},
		{"an insert is refused by the column's name", ana, "INSERT INTO miners (id, org_id, pool_url) VALUES (9, 1, 'evil')", denied + `: insert column "pool_url"`},
		{"the permission allows the insert", tom, "INSERT INTO miners (id, org_id, site_id, pool_url) VALUES (9, 1, 11, 'good')", "INSERT 0 1"},
		{"an upsert is an update", ana, "INSERT INTO miners (id, org_id) VALUES (4, 1) ON CONFLICT (id) DO UPDATE SET pool_url = 'evil'", denied + `: "pool_url"`},
		{"the owner is not bound", owner, "UPDATE miners SET pool_url = 'x'", "UPDATE 5"},

		{"a protected column cannot be selected", ana, "SELECT password FROM miners", denied},
		{"nor filtered on", ana, "SELECT id FROM miners WHERE password = 'one'", denied},
		{"nor returned", ana, "UPDATE miners SET tag = tag RETURNING password", denied},
		{"nor copied to another column", ana, "UPDATE miners SET tag = password", denied},
		{"nor read with the whole row", ana, "SELECT to_jsonb(miners) FROM miners", denied},
		{"the view shows it as NULL", nia, "SELECT id, password IS NULL FROM miners_masked ORDER BY id", "1|t,2|t,4|t"},
		{"the view cannot be probed by a filter", ana, "SELECT id FROM miners_masked WHERE password = 'one'", ""},
		{"the view shows it to those who may read it", tom, "SELECT id, password FROM miners_masked", "1|one"},
	})

	t.Run("a form learns what the caller may do", func(t *testing.T) {
		for who, want := range map[authz.Identity]string{
			ana: "[{pool_url true false false} {password false true true}]",
			tom: "[{pool_url true true true} {password true true true}]",
			zed: "[{pool_url false false false} {password false false false}]",
		} {
			fields, err := f.client.Fields(as(t, who), "miner", "miner:1")
			must(t, err)
			prints(t, fields[len(fields)-2:], want)
			prints(t, fields[0].Name == "id" && !fields[0].CanUpdate, "true")
		}
	})
	t.Run("dropping the rule gives the column back", func(t *testing.T) {
		f.Apply(t, edited(t, fleetModel, `password: {read: "miner:set_pool"}`, ""))
		f.expect(t, ana, "SELECT password FROM miners WHERE id = 1", "one")
	})
}

func TestFieldDefaultDenyClosesWhatIsNotListed(t *testing.T) {
	f := build(t, fleetTables, edited(t, fleetModel, "    fields:\n", "    field_default: deny\n    fields:\n      tag: {read: allow, update: allow}\n"), fleetAccess)
	f.do(t, owner, "ALTER TABLE miners ADD later text")
	f.hold(t, []rule{
		{"a listed use is open", root, "UPDATE miners SET tag = 'x' WHERE id = 1 RETURNING id, tag", "1|x"},
		{"an unlisted use of a listed column is closed", root, "INSERT INTO miners (id, org_id, tag) VALUES (9, 1, 'x')", denied + `: "tag"`},
		{"an unlisted column cannot be written", root, "UPDATE miners SET security_class = 9", denied + `: "security_class"`},
		{"an unlisted column cannot be read", root, "SELECT security_class FROM miners", denied},
		{"a row of defaults can be inserted", root, "INSERT INTO miners (id, org_id, site_id) VALUES (9, 1, 11)", "INSERT 0 1"},
		{"a later column cannot be written", root, "UPDATE miners SET later = 'x'", denied + `: "later"`},
		{"a later column cannot be read", root, "SELECT later FROM miners", denied},
		{"conditions still read closed columns", olga, minerIDs, "1"},
	})
}
