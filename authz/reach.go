package authz

import (
	"iter"
	"slices"
)

// ReachKind sums up how far a permission reaches.
type ReachKind string

// The kinds of reach, from the widest.
const (
	// ReachPlatform is every tenant.
	ReachPlatform ReachKind = "platform"
	// ReachTenant is the whole tenant.
	ReachTenant ReachKind = "tenant"
	// ReachTenantExcept is the tenant without the subtrees in Except.
	ReachTenantExcept ReachKind = "tenant_except"
	// ReachScopes is only the subtrees in Scopes.
	ReachScopes ReachKind = "scopes"
	// ReachOwnRows is only rows that meet a condition.
	ReachOwnRows ReachKind = "own_rows"
	// ReachNone is nowhere.
	ReachNone ReachKind = "none"
)

// Reach says where a permission is held. Scopes and Except may lie inside each
// other, and then the nearest one at or above a scope decides.
type Reach struct {
	Kind ReachKind `json:"kind"`
	// Scopes are where the permission starts to be held, sorted.
	Scopes []string `json:"scopes,omitempty"`
	// Except are where it stops being held, sorted.
	Except []string `json:"except,omitempty"`
	// OwnRows is whether it is also held, somewhere else, on rows that meet a condition.
	OwnRows bool `json:"own_rows,omitempty"`
}

// Reach returns where in the tenant the permission is held. To select rows, use [Client.Filter].
func (s *Snapshot) Reach(permission string) Reach {
	s = s.orEmpty()
	if s.tenant == "" {
		return Reach{Kind: ReachNone}
	}
	var reach Reach
	for scope := range s.turningPoints(permission) {
		path, here := scope.path, s.verdictAt(permission, scope)
		reach.OwnRows = reach.OwnRows || here == dependsOnRow
		if len(path) == 0 || (here == allowed) == (s.verdictAt(permission, Scope{s.tenant, path[:len(path)-1]}) == allowed) {
			continue
		}
		if here == allowed {
			reach.Scopes = append(reach.Scopes, last(path))
		} else {
			reach.Except = append(reach.Except, last(path))
		}
	}
	slices.Sort(reach.Scopes)
	slices.Sort(reach.Except)
	reach.Scopes, reach.Except = slices.Compact(reach.Scopes), slices.Compact(reach.Except)

	switch atRoot := s.verdictAt(permission, s.Root()) == allowed; {
	case atRoot && s.onPlatform(permission):
		reach.Kind = ReachPlatform
	case atRoot && reach.Except == nil:
		reach.Kind = ReachTenant
	case atRoot:
		reach.Kind = ReachTenantExcept
	case reach.Scopes != nil:
		reach.Kind = ReachScopes
	case reach.OwnRows:
		reach.Kind = ReachOwnRows
	default:
		reach.Kind = ReachNone
	}
	return reach
}

// turningPoints yields the scopes at which the verdict may differ from the one above.
func (s *Snapshot) turningPoints(permission string) iter.Seq[Scope] {
	return func(yield func(Scope) bool) {
		for _, at := range s.marks {
			if !yield(Scope{s.tenant, at.path}) {
				return
			}
		}
		grant := s.credential[permission]
		within := slices.Clip(grant.Within)
		for _, alternative := range grant.Any {
			within = append(within, alternative.Within...)
		}
		for _, subtrees := range within {
			for _, top := range subtrees {
				if !yield(Scope{s.tenant, top}) {
					return
				}
			}
		}
	}
}

// onPlatform reports whether a platform assignment grants the permission
// outright. A credential is good in its own tenant only.
func (s *Snapshot) onPlatform(permission string) bool {
	for held := range s.remaining(s.Root()) {
		if held.platform && s.identity.Credential == "" && slices.Contains(held.role.Grants[permission], "") {
			return true
		}
	}
	return false
}
