package authz

import (
	"context"

	"github.com/postern-authz/postern/db"
)

// AddMember puts a user, service or group into a group, such as "group:ops".
// A group needs no creating.
func (a *Admin) AddMember(ctx context.Context, tenant, member, group string) error {
	return a.queries.AddMember(ctx, db.AddMemberParams{Tenant: tenant, Member: member, ToGroup: group})
}

// RemoveMember takes a member out of a group, if it is in it.
func (a *Admin) RemoveMember(ctx context.Context, tenant, member, group string) error {
	return a.queries.RemoveMember(ctx, db.RemoveMemberParams{Tenant: tenant, Member: member, FromGroup: group})
}

// ListMembers lists a group's direct members, by name.
func (a *Admin) ListMembers(ctx context.Context, tenant, group string, page Page) (List[string], error) {
	return paged(page, itself, func(size int32) ([]string, error) {
		return a.queries.ListMembers(ctx, db.ListMembersParams{Tenant: tenant, OfGroup: group, After: page.After, PageSize: size})
	})
}

// ListTenants lists the tenants where a principal is enabled and has a live
// assignment or a group, by key. Callers may list their own with an identity that
// has no tenant.
func (a *Admin) ListTenants(ctx context.Context, principal string, page Page) (List[string], error) {
	return paged(page, itself, func(size int32) ([]string, error) {
		return a.queries.ListTenants(ctx, db.ListTenantsParams{Principal: principal, After: page.After, PageSize: size})
	})
}

// DisablePrincipal leaves a user or service only what anyone holds, and stops
// their credentials. The owner may pass [Platform] to do so in all tenants.
func (a *Admin) DisablePrincipal(ctx context.Context, tenant, principal string) error {
	return a.queries.DisablePrincipal(ctx, db.DisablePrincipalParams{Tenant: tenantOrNull(tenant), Principal: principal})
}

// EnablePrincipal undoes [Admin.DisablePrincipal].
func (a *Admin) EnablePrincipal(ctx context.Context, tenant, principal string) error {
	return a.queries.EnablePrincipal(ctx, db.EnablePrincipalParams{Tenant: tenantOrNull(tenant), Principal: principal})
}

// RemovePrincipal ends all of a principal's assignments, memberships and
// credentials in a tenant. A group loses its members too.
func (a *Admin) RemovePrincipal(ctx context.Context, tenant, principal string) error {
	return a.queries.RemovePrincipal(ctx, db.RemovePrincipalParams{Tenant: tenant, Principal: principal})
}
