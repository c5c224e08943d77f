package draft

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/db"
)

// tenancy is how rows are shared out among tenants. The zero value has no tenants.
type tenancy struct {
	// table is nil if tenants have none.
	table *table
	key   column
	// names are those of the columns that hold a row's tenant, the most usual first.
	names   []string
	guessed bool
}

func chooseTenancy(ctx context.Context, queries *db.Queries, tables []*table, options Options) (tenancy, error) {
	if options.NoTenant {
		return tenancy{}, nil
	}
	if options.TenantTable == "" {
		return guessTenancy(tables), nil
	}
	id, err := queries.DraftFindTable(ctx, options.TenantTable)
	if err != nil {
		return tenancy{}, fmt.Errorf("find the tenant table %q: %w", options.TenantTable, err)
	}
	t := tableByID(tables, id)
	if t == nil {
		return tenancy{}, fmt.Errorf("the tenant table %q is not among the application's tables", options.TenantTable)
	}
	if why := tenantObstacle(t); why != "" {
		return tenancy{}, fmt.Errorf("%s cannot be the tenant table: %s", t, why)
	}
	return tenancyOf(t, tables), nil
}

func tenantObstacle(t *table) string {
	if t.key("") == "" {
		return cmp.Or(t.obstacle(), "it has no key of one column that is an integer, a uuid or text")
	}
	return t.obstacle()
}

func guessTenancy(tables []*table) tenancy {
	var best *table
	var bestScore int
	for _, t := range tables {
		if score := tenantScore(t, tables); score > bestScore {
			best, bestScore = t, score
		}
	}
	if best != nil {
		guess := tenancyOf(best, tables)
		guess.guessed = true
		return guess
	}
	for _, t := range tables {
		if name := t.columnLike(tenantColumns...); name != "" && t.Owned {
			return tenancy{key: t.column(name), names: spellings(name), guessed: true}
		}
	}
	return tenancy{guessed: true}
}

// tenantScore is 0 for a table that does not look like the tenants'. Being
// referred to is not enough, as posts are in any blog: the table must be named
// like a tenant, or most tables must refer to it although they have other parents.
func tenantScore(candidate *table, tables []*table) int {
	if tenantObstacle(candidate) != "" || candidate.holdsUsers() || candidate.belongsToTenant() {
		return 0
	}
	tenants := tenancyOf(candidate, tables)
	members := slices.DeleteFunc(slices.Clone(tables), func(t *table) bool { return t == candidate || tenants.columnOf(t) == "" })
	named := slices.ContainsFunc(tenantNouns, func(noun string) bool {
		return candidate.noun == noun || fold(tenants.names[0]) == noun+"id"
	})
	nested := slices.ContainsFunc(members, func(child *table) bool {
		return slices.ContainsFunc(child.foreignKeys, func(k foreignKey) bool { return k.target != child && slices.Contains(members, k.target) })
	})
	switch {
	case len(members) == 0:
		return 0
	case named:
		return len(tables) + len(members)
	case nested && 2*len(members) >= len(tables):
		return len(members)
	}
	return 0
}

// belongsToTenant tells teams inside organizations from teams that are tenants.
func (t *table) belongsToTenant() bool {
	return slices.ContainsFunc(t.foreignKeys, func(k foreignKey) bool {
		return k.target != t && t.column(k.columns[0]).required && slices.Contains(tenantNouns, k.target.noun)
	})
}

// tenancyOf takes the key, and the names for it, by which most tables refer to the tenant table.
func tenancyOf(tenantTable *table, tables []*table) tenancy {
	tenants := tenancy{table: tenantTable, key: tenantTable.column(tenantTable.key(""))}
	keys, names := map[string]int{}, map[string]int{}
	for _, t := range tables {
		for _, k := range t.foreignKeys {
			if key := tenantTable.column(k.targetColumns[0]); k.target == tenantTable && len(k.columns) == 1 && key.kind != "" && key.required {
				keys[key.name]++
			}
		}
	}
	if used := mostUsedFirst(keys); used != nil && keys[used[0]] > keys[tenants.key.name] {
		tenants.key = tenantTable.column(used[0])
	}
	for _, t := range tables {
		for _, c := range tenants.references(t) {
			names[c.name]++
		}
	}
	// A rare name, such as that of a transfer's other side, says nothing of a column elsewhere.
	used := mostUsedFirst(names)
	tenants.names = slices.Concat(used[:min(len(used), 1)], spellings(tenantTable.noun+"_id"), []string{tenantTable.noun + "_" + tenants.key.name, "tenant_id"})
	return tenants
}

func mostUsedFirst(uses map[string]int) []string {
	return slices.SortedFunc(maps.Keys(uses), func(a, b string) int { return cmp.Or(uses[b]-uses[a], strings.Compare(a, b)) })
}

// spellings returns a name, and then those that mean the same.
func spellings(name string) []string {
	if synonyms := tenantColumns[1:]; slices.ContainsFunc(synonyms, func(other string) bool { return fold(other) == fold(name) }) {
		return append([]string{name}, synonyms...)
	}
	return []string{name}
}

// references lists the columns by which another table refers to the tenant table's
// key. A user's last visited tenant, and the like, are left out.
func (n tenancy) references(t *table) (columns []column) {
	for _, k := range t.foreignKeys {
		if c := t.column(k.source(n.key.name)); k.target == n.table && t != n.table && c.canHold(n.key) && (c.required || !hasWord(c.name, visitWords...)) {
			columns = append(columns, c)
		}
	}
	return columns
}

// columnOf returns a table's tenant column, or "".
func (n tenancy) columnOf(t *table) string { return n.find(t, map[*table]bool{}).name }

// find takes a foreign key to the tenant table or a usual name, and else a column
// that a foreign key pairs with another table's tenant column.
func (n tenancy) find(t *table, seen map[*table]bool) column {
	if seen[t] || t == n.table {
		return column{}
	}
	seen[t] = true
	referring := n.references(t)
	named := slices.DeleteFunc(t.columnsLike(n.names...), func(c column) bool {
		return !c.canHold(n.key) || slices.ContainsFunc(t.keysOver(c.name), func(k foreignKey) bool {
			return len(k.columns) == 1 && (k.target != n.table || k.targetColumns[0] != n.key.name) && k.target.columnLike(n.names...) != k.targetColumns[0]
		})
	})
	both := slices.DeleteFunc(slices.Clone(named), func(c column) bool {
		return !slices.ContainsFunc(referring, func(other column) bool { return other.name == c.name })
	})
	required := slices.DeleteFunc(slices.Clone(referring), func(c column) bool { return !c.required })
	if found := slices.Concat(both, required, named, referring); found != nil {
		return found[0]
	}
	for _, k := range t.foreignKeys {
		if c := t.column(k.source(n.find(k.target, seen).name)); c.canHold(n.key) && (c.required || !hasWord(c.name, visitWords...)) {
			return c
		}
	}
	return column{}
}

func (n tenancy) hasTenants() bool { return n.names != nil }

func (n tenancy) warning() string {
	if n.guessed && !n.hasTenants() {
		return "No table of tenants was found, so no rows would be kept apart. Draft again with --tenant TABLE, or with --no-tenant if there is none."
	}
	return ""
}
