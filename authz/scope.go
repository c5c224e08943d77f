package authz

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/db"
)

// Scope is a place in one tenant's tree, or a global row, as it was when looked up. The zero
// Scope is nowhere, and every question about it denies.
type Scope struct {
	tenant string
	path   []string
}

// Scope looks up a scope in the caller's tenant; "" is the root. It does not ask
// whether the caller may see it. If there is none, the error is [ErrNotFound].
func (c *Client) Scope(ctx context.Context, reference string) (Scope, error) {
	identity, err := requireOneTenant(ctx)
	if err != nil {
		return Scope{}, err
	}
	if scope, ok := c.alreadyFetched(ctx, identity).scopes[reference]; ok && scope.path != nil {
		return scope, nil
	}
	if m, now := c.cacheFor(ctx, identity); m != nil {
		return m.scopes.Get(ctx, now, scopeKey{identity.Tenant, reference})
	}
	scope, _, err := c.locate(ctx, identity.Tenant, reference)
	return scope, err
}

// locate also reports whether a cache would hear of any change to the scope.
func (c *Client) locate(ctx context.Context, tenant, reference string) (Scope, bool, error) {
	row, err := db.ScopeRow{}, pgx.ErrNoRows
	if isText(reference) {
		row, err = c.queries().Scope(ctx, db.ScopeParams{Tenant: tenant, Scope: reference})
	}
	if errors.Is(err, pgx.ErrNoRows) {
		return Scope{}, false, fmt.Errorf("%w: scope %q in tenant %q", ErrNotFound, reference, tenant)
	}
	if err != nil {
		return Scope{}, false, err
	}
	return Scope{tenant: row.Tenant, path: row.Path}, row.Mirrored && !row.Standby, nil
}

// Tenant returns the tenant's key, or "" for a global row and for the zero Scope.
func (s Scope) Tenant() string { return s.tenant }

func (s Scope) isGlobal() bool { return s.tenant == "" && len(s.path) > 0 }

// Path returns the references from the top of the tree down to the scope
// itself. It is empty for the root.
func (s Scope) Path() []string { return slices.Clone(s.path) }

// String returns the canonical reference, or "" for the root.
func (s Scope) String() string { return last(s.path) }

func last(path []string) string {
	if len(path) == 0 {
		return ""
	}
	return path[len(path)-1]
}
