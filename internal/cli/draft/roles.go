package draft

import (
	"slices"
)

// grants are the permissions of the draft's roles, as the template reads them.
type grants struct {
	Viewer, Editor []string
	// These are the namespaces that are granted under each of those conditions.
	Owned, Self, BuiltIn, Unplaced []string
	// Accounts are for the service that signs people up and in.
	Accounts []string
}

// hasPermissions tells a resource with a namespace of its own from a detail of the row that it follows.
func (p *plan) hasPermissions(r *resource) bool {
	return !r.follows || r.givesAccess || r.table.holdsSecrets() || r.ownerColumn != "" || p.userColumn(r.table).name != "" ||
		slices.ContainsFunc(p.resources, func(other *resource) bool { return other.follows && other.link.target == r })
}

// judgedBy returns the resource whose permissions govern the rows.
func (p *plan) judgedBy(r *resource) *resource {
	if p.hasPermissions(r) {
		return r
	}
	return p.judgedBy(r.link.target)
}

func (p *plan) grants() (g grants) {
	if p.tenants.table != nil {
		g.Viewer = []string{p.tenantName + ":read"}
	}
	for _, r := range p.resources {
		if !p.hasPermissions(r) {
			continue
		}
		top, isSecret := r.top(), r.table.holdsSecrets() || r.top().table.holdsSecrets()
		isPersonal := top.selfColumn != ""
		if !isSecret && (!isPersonal || r.table == p.users) {
			g.Viewer = append(g.Viewer, r.name+":read")
		}
		if !isSecret && !isPersonal && !r.givesAccess && !top.givesAccess {
			g.Editor = append(g.Editor, r.name+":*")
			if r.ownerColumn != "" {
				g.Owned = append(g.Owned, r.name)
			}
		}
		if isPersonal && !isSecret {
			g.Self = append(g.Self, r.name)
		}
		if r.unplaced != "" {
			g.Unplaced = append(g.Unplaced, r.name)
		}
		if top.builtIn != "" && !isSecret && r.ownerColumn == top.ownerColumn && p.userColumn(r.table).name == "" {
			g.BuiltIn = append(g.BuiltIn, r.name)
		}
		if isPersonal || r.table == p.users || (isSecret && p.users != nil && p.userColumn(r.table).name != "") {
			g.Accounts = append(g.Accounts, r.name+":*")
		}
	}
	if g.Accounts != nil && p.tenants.table != nil {
		g.Accounts = append(g.Accounts, p.tenantName+":create")
	}
	return g
}
