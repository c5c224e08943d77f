package authz

import (
	"context"

	"github.com/postern-authz/postern/db"
)

// Role is a built-in role, or one of a tenant's own.
type Role struct {
	Name        string `json:"name"`
	BuiltIn     bool   `json:"built_in"`
	Description string `json:"description,omitempty"`
	Level       int    `json:"level"`
	// Permissions are a custom role's as given, wildcards included. A built-in role
	// lists each one that it can grant, with or without conditions.
	Permissions []string `json:"permissions"`
}

// CreateRole makes a custom role from permissions and wildcards such as "miner:*".
func (a *Admin) CreateRole(ctx context.Context, tenant, role string, permissions []string) error {
	return a.queries.CreateRole(ctx, db.CreateRoleParams{Tenant: tenant, Role: role, Permissions: notNil(permissions)})
}

// UpdateRole replaces a custom role's permissions, for all who hold it.
func (a *Admin) UpdateRole(ctx context.Context, tenant, role string, permissions []string) error {
	return a.queries.UpdateRole(ctx, db.UpdateRoleParams{Tenant: tenant, Role: role, Permissions: notNil(permissions)})
}

// DeleteRole deletes a custom role. One that is assigned is [ErrInUse].
func (a *Admin) DeleteRole(ctx context.Context, tenant, role string) error {
	return a.queries.DeleteRole(ctx, db.DeleteRoleParams{Tenant: tenant, Role: role})
}

// ListRoles lists the built-in roles and the tenant's own, by name.
func (a *Admin) ListRoles(ctx context.Context, tenant string, page Page) (List[Role], error) {
	return paged(page, func(role Role) string { return role.Name }, func(size int32) ([]Role, error) {
		rows, err := a.queries.ListRoles(ctx, db.ListRolesParams{Tenant: tenant, After: page.After, PageSize: size})
		return convert(rows, err, func(row db.ListRolesRow) Role {
			return Role{Name: row.Role, BuiltIn: row.BuiltIn, Description: row.Description, Level: int(row.Level), Permissions: row.Permissions}
		})
	})
}

// notNil keeps an empty list from becoming NULL.
func notNil(list []string) []string { return append([]string{}, list...) }
