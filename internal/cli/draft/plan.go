package draft

import (
	"fmt"
	"slices"
	"strings"
)

const noKey = "it has no key of one column that is an integer, a uuid or text"

// plan says what becomes of each table.
type plan struct {
	tenants tenancy
	// tenantName is the namespace of the permissions on the tenant table.
	tenantName string
	resources  []*resource
	// shared tables belong to no tenant. The app role gets them whole.
	shared []*table
	// skipped tables are neither in the model nor granted.
	skipped []skippedTable
	names   nameSet
}

type resource struct {
	name              string
	table             *table
	key, tenantColumn string
	ownerColumn       string
	// link leads to the parent or, if follows is set, to what the rows are judged as.
	link    *link
	follows bool
}

// link is a column that holds the key of another resource, or of its own.
type link struct {
	column column
	target *resource
}

type skippedTable struct {
	table *table
	why   string
}

func newPlan(tables []*table, tenants tenancy) *plan {
	p := &plan{tenants: tenants, names: nameSet{"authz": true}}
	if tenants.table != nil {
		p.tenantName = p.names.claim(tenants.table)
	}
	var rest []*table
	for _, t := range tables {
		if why := t.obstacle(); why != "" {
			p.skipped = append(p.skipped, skippedTable{t, why})
		} else if t != tenants.table && !p.addResource(t) {
			rest = append(rest, t)
		}
	}
	for _, r := range p.resources {
		r.link = p.chooseParent(r)
	}
	for _, t := range p.addFollowers(rest) {
		if why := p.whyClosed(t); why != "" {
			p.skipped = append(p.skipped, skippedTable{t, why})
		} else {
			p.shared = append(p.shared, t)
		}
	}
	return p
}

// addResource reports whether the table has what a resource of its own needs.
func (p *plan) addResource(t *table) bool {
	r := &resource{table: t, tenantColumn: p.tenants.columnOf(t)}
	if r.key = t.key(r.tenantColumn); r.key == "" && t.Partitioned {
		// Its unique keys must hold the partition key, so Postern asks none of a leaf.
		r.key = t.columnLike("id", t.noun()+"_id")
	}
	if r.key == "" || (r.tenantColumn == "" && p.tenants.hasTenants()) {
		return false
	}
	// A membership names its user, often as its key, but is not that user's to edit.
	if owner := t.columnLike(ownerColumns...); owner != r.key && owner != r.tenantColumn && !strings.Contains(t.noun(), "member") {
		r.ownerColumn = owner
	}
	r.name = p.names.claim(t)
	p.resources = append(p.resources, r)
	return true
}

func (p *plan) resourceOf(t *table) *resource {
	if i := slices.IndexFunc(p.resources, func(r *resource) bool { return r.table == t }); i >= 0 {
		return p.resources[i]
	}
	return nil
}

// links lists a table's references to the keys of resources, in column order.
func (p *plan) links(t *table) []link {
	var links []link
	for _, k := range t.foreignKeys {
		target := p.resourceOf(k.target)
		if target == nil || !k.target.isUnique(target.key, target.tenantColumn) {
			continue
		}
		if c := t.column(k.source(target.key)); c.kind != "" {
			links = append(links, link{c, target})
		}
	}
	return links
}

// chooseParent prefers a required reference, and then the one that leads deepest.
func (p *plan) chooseParent(r *resource) *link {
	var best *link
	for _, l := range p.links(r.table) {
		if !r.mayHangFrom(l) {
			continue
		}
		switch {
		case best == nil, l.column.required && !best.column.required:
			best = &l
		case l.column.required == best.column.required && l.target != best.target && l.target.table.refersTo(best.target.table):
			best = &l
		}
	}
	return best
}

func (r *resource) mayHangFrom(l link) bool {
	if l.target == r {
		return !l.column.required && slices.ContainsFunc(append([]string{fold(r.table.noun())}, treeWords...), func(word string) bool {
			return strings.Contains(fold(l.column.name), word)
		})
	}
	if l.target.table.holdsUsers() || l.column.name == r.tenantColumn || l.target.isBeneath(r) {
		return false
	}
	// Where two tables refer to each other, the required reference is the one that leads up.
	return l.column.required || !slices.ContainsFunc(l.target.table.foreignKeys, func(k foreignKey) bool {
		return k.target == r.table && !slices.ContainsFunc(k.columns, func(name string) bool { return !l.target.table.column(name).required })
	})
}

func (r *resource) isBeneath(other *resource) bool {
	return r.link != nil && r.link.target != r && (r.link.target == other || r.link.target.isBeneath(other))
}

// addFollowers makes tables follow what they refer to, and returns those that
// cannot. A weaker link is used only once no table has a stronger one left.
func (p *plan) addFollowers(tables []*table) []*table {
	strengths := []func(link) bool{
		func(l link) bool { return l.column.required && !l.target.table.holdsUsers() },
		func(l link) bool { return !l.target.table.holdsUsers() },
		func(l link) bool { return l.column.required },
	}
	for i := 0; i < len(strengths); i++ {
		before := len(tables)
		tables = slices.DeleteFunc(tables, func(t *table) bool { return p.addFollower(t, strengths[i]) })
		if len(tables) < before {
			i = -1
		}
	}
	return tables
}

func (p *plan) addFollower(t *table, strongEnough func(link) bool) bool {
	for _, l := range p.links(t) {
		followed := l.target
		if strongEnough(l) && followed.table.isUnique(followed.key) && followed.table.column(followed.key).kind == l.column.kind {
			p.resources = append(p.resources, &resource{name: p.names.claim(t), table: t, key: t.key(""), link: &l, follows: true})
			return true
		}
	}
	return false
}

// whyClosed says why a table that is no resource is withheld; "" if it belongs to no tenant.
func (p *plan) whyClosed(t *table) string {
	if !p.tenants.hasTenants() || p.tenants.columnOf(t) != "" {
		return noKey + ", and nothing to follow"
	}
	if target := p.tenantDataBehind(t, map[*table]bool{}); target != nil {
		return fmt.Sprintf("it refers to %s, but has neither a tenant column nor a column that names one row of a resource", target)
	}
	if t.column(p.tenants.column).name != "" {
		return "its tenant column is not an integer, a uuid or text"
	}
	return ""
}

// tenantDataBehind returns a table through which t's foreign keys lead to a tenant.
func (p *plan) tenantDataBehind(t *table, seen map[*table]bool) *table {
	seen[t] = true
	for _, k := range t.foreignKeys {
		if !seen[k.target] && (k.target == p.tenants.table || p.tenants.columnOf(k.target) != "" || p.tenantDataBehind(k.target, seen) != nil) {
			return k.target
		}
	}
	return nil
}

// judgedAs returns the resource whose permissions govern the rows.
func (r *resource) judgedAs() *resource {
	if r.follows {
		return r.link.target.judgedAs()
	}
	return r
}

// remarks tell the reader what to check about a resource.
func (p *plan) remarks(r *resource) []string {
	var remarks []string
	if r.tenantColumn != "" && !r.table.column(r.tenantColumn).required {
		remarks = append(remarks, fmt.Sprintf("A row whose %s is NULL is hidden from everyone.", r.tenantColumn))
	}
	if r.follows && !r.link.column.required {
		remarks = append(remarks, fmt.Sprintf("A row whose %s is NULL is hidden from everyone.", r.link.column.name))
	}
	if name := p.tenants.columnOf(r.table); r.follows && name != "" {
		remarks = append(remarks, fmt.Sprintf("It follows because %s. Nothing checks its %s.", noKey, name))
	}
	if r.table.HasPolicies {
		remarks = append(remarks, "The table has policies already. Move their rules here, and drop them.")
	}
	var used string
	if r.link != nil {
		used = r.link.column.name
	}
	for _, k := range r.table.foreignKeys {
		if target := p.resourceOf(k.target); target != nil && !k.target.holdsUsers() && !slices.Contains(k.columns, used) {
			remarks = append(remarks, fmt.Sprintf("The reference to %s by %s is not used: %s.", target.name, strings.Join(k.columns, ", "), r.whyUnused(k, target)))
		}
	}
	return remarks
}

func (r *resource) whyUnused(k foreignKey, target *resource) string {
	switch {
	case r.link != nil:
		return "a row has one place in the tree"
	case target.follows:
		return "what follows another resource cannot be a parent"
	case r.table.column(k.source(target.key)).kind == "" || !k.target.isUnique(target.key, target.tenantColumn):
		return "it does not hold that resource's key"
	}
	return "it does not look like the way up a tree"
}
