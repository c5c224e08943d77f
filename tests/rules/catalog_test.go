package rules

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/model"
)

func (f *fixture) catalog(t *testing.T) map[string]authz.Permission {
	t.Helper()
	list, err := f.client.Permissions(t.Context())
	must(t, err)
	byName := map[string]authz.Permission{}
	for _, permission := range list {
		byName[permission.Name] = permission
	}
	return byName
}

func TestCatalogKeepsIdsAndBitsAsItChanges(t *testing.T) {
	modelWith := func(actions string) string {
		return fmt.Sprintf(`
version: 1
tenant: {}
permissions:
  order: [%s]
  refund: {extends: order, actions: [approve]}
roles:
  clerk: {permissions: ["order:*"]}
`, actions)
	}
	f := build(t, "", modelWith("{action: read, description: See orders}, ship, {action: manage, implies: [read]}"), `
		SELECT authz.create_tenant('a');
		SELECT authz.create_role('a', 'shipper', '{order:ship}'), authz.create_role('a', 'manager', '{refund:manage}'), authz.create_role('a', 'any', '{order:*}');
		SELECT authz.assign('a', 'user:' || role, role) FROM unnest('{clerk,shipper,manager,any}'::text[]) AS role`)
	first := f.catalog(t)
	bearer, _ := f.issue(t, user("a", "clerk"), `{"permissions": ["order:ship"]}`)
	limited, _ := f.issue(t, user("a", "clerk"), `{"permissions": ["order:*"], "limits": [{"permissions": ["order:ship"], "within": []}]}`)
	mask := func(who authz.Identity, namespace string) string {
		snapshot, err := f.client.Resolve(as(t, who))
		must(t, err)
		return snapshot.Mask(namespace, snapshot.Root()).Text(2)
	}

	t.Run("an extension has its base's actions, descriptions and implications", func(t *testing.T) {
		prints(t, first["refund:read"].Description, "See orders")
		prints(t, first["refund:approve"].Bit, "3")
		prints(t, mask(user("a", "manager"), "refund"), "101")
		prints(t, mask(user("a", "manager"), "order"), "0")
	})
	t.Run("a rename keeps the id, the bit, and the roles and keys that used it", func(t *testing.T) {
		renamed := modelWith("manage, {action: send, renamed_from: ship}, read")
		f.Apply(t, renamed)
		now := f.catalog(t)
		prints(t, []any{now["order:send"].ID, now["order:send"].Bit, now["order:read"].Bit}, fmt.Sprint([]any{first["order:ship"].ID, 1, 0}))
		prints(t, []string{mask(user("a", "shipper"), "order"), mask(bearer, "order"), mask(limited, "order")}, "[10 10 111]")
		f.expect(t, bearer, "SELECT authz.can('order:send'), authz.can('order:ship')", "t|f")
		changes, err := f.apply(t.Context(), renamed)
		must(t, err)
		prints(t, changes, "[]")
	})
	t.Run("a new permission reaches existing tenants' wildcards and takes no old bit", func(t *testing.T) {
		f.Apply(t, modelWith("read, cancel"))
		prints(t, f.catalog(t)["order:cancel"].Bit, "3")
		prints(t, []string{mask(user("a", "clerk"), "order"), mask(user("a", "any"), "order"), mask(limited, "order")}, "[1001 1001 1001]")
	})
	t.Run("a permission that returns revives no custom role or key", func(t *testing.T) {
		f.Apply(t, modelWith("read, cancel, send"))
		prints(t, []string{mask(user("a", "clerk"), "order"), mask(user("a", "shipper"), "order"), mask(bearer, "order")}, "[1011 0 0]")
	})
}

func TestPinnedBitsAreTheSameWhateverADatabaseHadBefore(t *testing.T) {
	modelWith := func(actions string) string {
		return "version: 1\ntenant: {}\npermissions:\n  order: [" + actions + "]\n"
	}
	bits := func(f *fixture) []int {
		now := f.catalog(t)
		return []int{now["order:read"].Bit, now["order:ship"].Bit, now["order:cancel"].Bit}
	}
	pinned := modelWith("cancel, {action: read, bit: 1}, {action: ship, bit: 0}")
	t.Run("a new database", func(t *testing.T) { prints(t, bits(build(t, "", pinned, "")), "[1 0 2]") })
	used := build(t, "", modelWith("read, ship, cancel, gone"), "")
	used.Apply(t, modelWith("read, ship, cancel"))
	changes, err := used.apply(t.Context(), pinned)
	must(t, err)
	prints(t, changes, "[move permission order:read to bit 1 move permission order:ship to bit 0]")

	for actions, cause := range map[string]string{
		"cancel, {action: read, bit: 7}, {action: ship, bit: 7}": "bit 7 is pinned twice",
		"cancel, ship, {action: read, bit: 2}":                   `bit 2 belongs to "order:cancel"`,
		"cancel, ship, read, {action: new, bit: 3}":              `bit 3 belongs to "order:gone"`,
		"cancel, ship, {action: read, bit: -1}":                  "from 0 to 9999",
		"cancel, ship, {action: read, bit: 1.5}":                 "from 0 to 9999",
	} {
		_, err := used.apply(t.Context(), modelWith(actions))
		fails(t, err, model.ErrInvalid)
		if !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("%s: got %v, want %q", actions, err, cause)
		}
	}
	prints(t, bits(used), "[1 0 2]")
}
