package authz

import (
	"context"
	"time"

	"github.com/postern-authz/postern/db"
)

// Assignment gives a principal a role at a scope.
type Assignment struct {
	// Tenant is a tenant's key, or [Platform].
	Tenant    string `json:"tenant"`
	Principal string `json:"principal"`
	Role      string `json:"role"`
	// Scope is "" for the root.
	Scope string `json:"scope,omitempty"`
	// Narrows is nil for the setting of the scope's resource.
	Narrows *bool `json:"narrows,omitempty"`
	// StartsAt is zero for at once, and ExpiresAt for never.
	StartsAt  time.Time `json:"starts_at,omitzero"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`

	// The rest is set in lists, and ignored otherwise.
	ID        int64     `json:"id,omitempty"`
	RevokedAt time.Time `json:"revoked_at,omitzero"`
	// Source names the model's entry under assignments_from that keeps the assignment
	// in being, or is "the model" for held_by. It is empty for one that was assigned.
	Source string `json:"source,omitempty"`
}

// Assign makes an assignment, or replaces the terms of the one with the same
// principal, role and scope.
func (a *Admin) Assign(ctx context.Context, assignment Assignment) error {
	return a.queries.Assign(ctx, db.AssignParams{
		Tenant: tenantOrNull(assignment.Tenant), Principal: assignment.Principal, Role: assignment.Role, Scope: assignment.Scope,
		Narrows: assignment.Narrows, StartsAt: timeOrNull(assignment.StartsAt), ExpiresAt: timeOrNull(assignment.ExpiresAt),
	})
}

// Revoke ends the assignment with the same tenant, principal, role and scope, if
// there is one. If only a table or the model gives that role, it fails with [ErrInUse].
func (a *Admin) Revoke(ctx context.Context, assignment Assignment) error {
	return a.queries.Revoke(ctx, db.RevokeParams{
		Tenant: tenantOrNull(assignment.Tenant), Principal: assignment.Principal, Role: assignment.Role, Scope: assignment.Scope,
	})
}

// ListAssignments lists all of a tenant's assignments, oldest first. Those that
// have expired or are yet to start are among them.
func (a *Admin) ListAssignments(ctx context.Context, tenant string, page Page) (List[Assignment], error) {
	return a.assignments(ctx, tenant, db.ListAssignmentsParams{}, page)
}

// ListAssignmentsOf is [Admin.ListAssignments] for a principal's own.
func (a *Admin) ListAssignmentsOf(ctx context.Context, tenant, principal string, page Page) (List[Assignment], error) {
	return a.assignments(ctx, tenant, db.ListAssignmentsParams{OfPrincipal: &principal}, page)
}

// ListAssignmentHistory is [Admin.ListAssignmentsOf] with the revoked ones too.
func (a *Admin) ListAssignmentHistory(ctx context.Context, tenant, principal string, page Page) (List[Assignment], error) {
	return a.assignments(ctx, tenant, db.ListAssignmentsParams{OfPrincipal: &principal, WithRevoked: true}, page)
}

// ListAssignmentsAt is [Admin.ListAssignments] for those made at exactly one scope.
func (a *Admin) ListAssignmentsAt(ctx context.Context, tenant, scope string, page Page) (List[Assignment], error) {
	return a.assignments(ctx, tenant, db.ListAssignmentsParams{AtScope: &scope}, page)
}

func (a *Admin) assignments(ctx context.Context, tenant string, which db.ListAssignmentsParams, page Page) (List[Assignment], error) {
	return pagedByID(page, assignmentID, func(after *int64, size int32) ([]Assignment, error) {
		which.Tenant, which.After, which.PageSize = tenantOrNull(tenant), after, size
		rows, err := a.queries.ListAssignments(ctx, which)
		return convert(rows, err, func(row db.ListAssignmentsRow) Assignment {
			return Assignment{
				Tenant: tenant, Principal: row.Principal, Role: row.Role, Scope: row.Scope, Narrows: &row.Narrows,
				StartsAt: row.StartsAt.Time, ExpiresAt: row.ExpiresAt.Time, ID: row.ID, RevokedAt: row.RevokedAt.Time, Source: row.Source,
			}
		})
	})
}

func assignmentID(assignment Assignment) int64 { return assignment.ID }
