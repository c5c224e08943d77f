package draft

import (
	"slices"
	"strings"
)

// source is an entry under assignments_from, as the template reads it.
type source struct {
	Name, Table, User, Group, Where, ExpiresAt string
	Scope, ScopeColumn                         string
	// Role is the role of every row. Otherwise RoleColumn names it, in RoleTable if there is one.
	Role, RoleColumn, RoleVia, RoleTable, RoleKey string
	// Map pairs each value with a role, or with "" for none.
	Map [][2]string
	// Gives has the roles that the column's values give.
	Gives   []string
	Remarks []string
}

// listsMembers reports whether each row of a resource seems to put a user in a tenant, or in a part of one.
func (p *plan) listsMembers(r *resource) bool {
	t := r.table
	if r.isOutside() || p.memberColumn(t) == "" || t.holdsSecrets() || hasWord(t.Name, pendingWords...) || endsIn(t.Name, logWords...) {
		return false
	}
	// The rest of a join table's name says what it joins, as in org_users or user_project_roles.
	joins := t == p.users || (hasWord(t.Name, p.userWords()...) && endsIn(t.Name, slices.Concat(words(p.placeName(r)), p.userWords(), []string{"role"})...))
	if scope := p.scopeOf(r); (scope != nil && scope.column.required) || r.follows {
		return p.hasRole(t) && (joins || endsIn(t.Name, memberWords...))
	} else if scope != nil && !p.hasRole(t) {
		return (joins || endsIn(t.Name, memberWords...)) && !hasWord(t.Name, words(scope.target.name)...)
	}
	return joins || endsIn(t.Name, memberWords...) || (p.hasRole(t) && t.isUnique(r.tenantColumn, p.memberColumn(t)))
}

func (p *plan) userWords() []string {
	if p.users == nil {
		return []string{"user"}
	}
	name := words(p.users.Name)
	return []string{"user", name[len(name)-1]}
}

// memberColumn takes a table of people for one of users only if they have roles, since they may be anybody's contacts.
func (p *plan) memberColumn(t *table) string {
	if t == p.users && (!slices.Contains([]string{"person", "profile"}, t.noun) || p.hasRole(t)) {
		return t.key("")
	}
	return p.userColumn(t).name
}

// placeName is what a member would be a member of.
func (p *plan) placeName(r *resource) string {
	if scope := p.scopeOf(r); scope != nil {
		return scope.target.name
	}
	return p.tenantName + " " + strings.Join(tenantNouns, " ")
}

// scopeOf returns the reference that holds a member's role to one part of the tenant, or nil.
func (p *plan) scopeOf(r *resource) *link {
	for _, l := range p.links(r.table) {
		isPlace := l.target.table != p.users && !endsIn(l.target.table.Name, "role") && l.target != r && l.column.name != r.tenantColumn
		if isPlace && r.table != p.users && (l.column.required || hasWord(l.column.name, "scope") || !hasWord(l.column.name, append(visitWords, "by")...)) {
			return &l
		}
	}
	return nil
}

// addSources reads roles from the tables that list members, and from a tenant's owner column.
func (p *plan) addSources() {
	if owner := p.ownerOfTenant(); owner != "" && p.applied == nil {
		p.sources = append(p.sources, source{Name: p.tenantName, Table: p.tenants.table.String(), User: owner, Role: "owner"})
	}
	lists := slices.DeleteFunc(slices.Clone(p.resources), func(r *resource) bool { return !p.tenants.hasTenants() || !p.listsMembers(r) })
	rolesAreListed := slices.ContainsFunc(lists, func(r *resource) bool { return p.hasRole(r.table) && p.isAtRoot(r) })
	for _, r := range lists {
		r.givesAccess, r.ownerColumn = true, ""
		if p.applied != nil {
			// Which of the model's roles a row should give is not for a guess to say.
			r.remark("Its rows seem to give roles. If they do, add an entry under \"assignments_from\".")
			continue
		}
		r.seatsMembers = p.isAtRoot(r)
		s := p.sourceOf(r)
		s.User = p.memberColumn(r.table)
		switch hangers := p.addRolesOfSeats(r, s); {
		case s.Role != "" && (hangers || (rolesAreListed && r.table == p.users)):
			p.sources = append(p.sources, flagged(r.table, s)...)
		default:
			p.sources = append(p.sources, p.scoped(r, s)...)
		}
		if users := p.byTable[p.users]; users != nil && users.isOutside() && r.table.column(s.User).kind == p.users.column(users.key).kind {
			users.through = append(users.through, through{Resource: r.name, Direction: "column", Column: s.User, Permission: users.name + ":read", Unguarded: true})
		}
	}
}

// ownerOfTenant returns the column of the tenant table that names its owner, or "".
func (p *plan) ownerOfTenant() string {
	t := p.tenants.table
	if t == nil || p.users == nil {
		return ""
	}
	owner := t.column(t.columnLike("owner_id", "owner", "owner_user_id", "user_id"))
	if p.namedBy(t, owner) == p.users || slices.ContainsFunc(t.keysOver(owner.name), func(k foreignKey) bool { return k.target == p.users }) {
		return owner.name
	}
	return ""
}

// isAtRoot reports whether some of a table's members are members of the whole tenant.
func (p *plan) isAtRoot(r *resource) bool {
	scope := p.scopeOf(r)
	return (scope == nil || !scope.column.required) && (!r.follows || r.link.target.table == p.users || endsIn(r.link.target.table.Name, "role"))
}

// addRolesOfSeats is for roles that are given to a row of members, and not to its user. Each such row becomes a group of one.
func (p *plan) addRolesOfSeats(members *resource, own source) (found bool) {
	if p.seats != nil || members.key == "" || members.table == p.users || !p.isAtRoot(members) {
		return false
	}
	for _, r := range p.resources {
		links := p.links(r.table)
		at := slices.IndexFunc(links, func(l link) bool { return l.target == members && l.column.required })
		if at < 0 || r.isOutside() || !hasWord(r.table.Name, "role") || endsIn(r.table.Name, logWords...) || !p.hasRole(r.table) || p.listsMembers(r) {
			continue
		}
		r.givesAccess, r.seatsMembers, r.ownerColumn, found = true, true, "", true
		s := p.sourceOf(r)
		s.Group = links[at].column.name
		p.sources = append(p.sources, s)
	}
	if found {
		p.seats = &source{Name: members.name, Table: own.Table, User: own.User, Group: members.key, Where: own.Where}
	}
	return found
}

// givenRoles are those that the sources can give at a tenant's root.
func (p *plan) givenRoles() (roles []string) {
	for _, s := range p.sources {
		if s.Scope == "" {
			roles = append(roles, s.Gives...)
			roles = append(roles, s.Role)
		}
	}
	return slices.DeleteFunc(roles, func(role string) bool { return role == "" })
}

// memberWarning is "" unless the draft would leave everyone without a role.
func (p *plan) memberWarning() string {
	if p.applied != nil || len(p.resources) == 0 || len(p.givenRoles()) > 0 {
		return ""
	}
	const advice = `Add an entry under "assignments_from", or give roles with "postern assign".`
	if len(p.sources) > 0 {
		return `No row was found that gives a role in a whole tenant, so nobody would have one. See the comments under "assignments_from".`
	}
	var candidates []string
	for _, t := range p.tables {
		if t.obstacle() == "" && (t == p.users || p.userColumn(t).name != "") && (p.hasRole(t) || hasWord(t.Name, memberWords...)) {
			candidates = append(candidates, t.String())
		}
	}
	if candidates == nil {
		return "No table of members was found, so nobody would have a role. " + advice
	}
	return "No table of members was found, so nobody would have a role. It may be " + strings.Join(candidates, " or ") + ". " + advice
}

// scoped returns the entries for a table's rows at the root, and for those at a scope.
func (p *plan) scoped(r *resource, s source) (entries []source) {
	scope := p.scopeOf(r)
	if scope == nil && p.isAtRoot(r) {
		return append([]source{s}, flagged(r.table, s)...)
	}
	if scope != nil && !scope.column.required {
		root := s
		root.Where = allOf(s.Where, scope.column.sqlName+" IS NULL")
		entries = append(entries, root)
		s.Name += "_at_" + scope.target.name[:min(len(scope.target.name), 15)]
	}
	if scope == nil || scope.target.follows || scope.target.global {
		r.remark("Its rows seem to give roles on a part of the tenant. To use them, give that resource a parent in place of \"follows\", and add an entry under \"assignments_from\".")
		return entries
	}
	s.Scope, s.ScopeColumn, s.Map = scope.target.name, scope.column.name, slices.Clone(s.Map)
	for i := range s.Map {
		if s.Map[i][1] == "owner" {
			s.Map[i][1] = "admin"
		}
	}
	return append(entries, s)
}

// flagged returns an entry for each column such as is_admin.
func flagged(t *table, s source) (entries []source) {
	for _, role := range []string{"admin", "owner"} {
		for _, c := range t.columnsLike("is_"+role, role) {
			if c.baseType == "bool" && len(entries) < 2 && !slices.ContainsFunc(entries, func(e source) bool { return e.Role == role }) {
				entries = append(entries, source{Name: s.Name + "_" + role, Table: s.Table, User: s.User, Role: role, Where: allOf(s.Where, c.sqlName), ExpiresAt: s.ExpiresAt})
			}
		}
	}
	return entries
}

func allOf(first, second string) string { return strings.TrimPrefix(first+" AND "+second, " AND ") }
