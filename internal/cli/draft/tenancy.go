package draft

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/postern-authz/postern/db"
)

// tenancy is how rows are shared out among tenants. The zero value has no tenants.
type tenancy struct {
	// table is nil if tenants have none.
	table *table
	// column is the usual name of the column that holds a row's tenant.
	column  string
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
	i := slices.IndexFunc(tables, func(t *table) bool { return t.ID == id })
	if i < 0 {
		return tenancy{}, fmt.Errorf("the tenant table %q is not among the application's tables", options.TenantTable)
	}
	if why := tenantObstacle(tables[i]); why != "" {
		return tenancy{}, fmt.Errorf("%s cannot be the tenant table: %s", tables[i], why)
	}
	return tenancyOf(tables[i], tables), nil
}

func tenantObstacle(t *table) string {
	if t.key("") == "" {
		return cmp.Or(t.obstacle(), noKey)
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
		if name := t.columnLike("tenant_id", "organization_id", "organisation_id", "org_id"); name != "" && t.Owned {
			return tenancy{column: name, guessed: true}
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
		return candidate.noun() == noun || fold(tenants.column) == noun+"id"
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
		return k.target != t && t.column(k.columns[0]).required && slices.Contains(tenantNouns, k.target.noun())
	})
}

// tenancyOf takes the name by which most tables refer to the tenant table.
func tenancyOf(tenantTable *table, tables []*table) tenancy {
	tenants := tenancy{table: tenantTable, column: tenantTable.noun() + "_id"}
	uses := map[string]int{}
	for _, t := range tables {
		for _, name := range tenants.references(t) {
			if uses[name]++; uses[name] > uses[tenants.column] {
				tenants.column = name
			}
		}
	}
	return tenants
}

// references lists the columns by which another table refers to the tenant table's key.
func (n tenancy) references(t *table) []string {
	var names []string
	for _, k := range t.foreignKeys {
		if k.target != n.table || t == n.table {
			continue
		}
		if name := k.source(n.table.key("")); t.column(name).kind != "" {
			names = append(names, name)
		}
	}
	return names
}

// columnOf returns a table's tenant column, or "". An optional reference with an
// unusual name, such as a user's last visited tenant, is none.
func (n tenancy) columnOf(t *table) string {
	if t.column(n.column).kind != "" {
		return n.column
	}
	for _, name := range n.references(t) {
		if t.column(name).required {
			return name
		}
	}
	return ""
}

func (n tenancy) hasTenants() bool { return n.column != "" }
