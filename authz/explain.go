package authz

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/postern-authz/postern/db"
)

// Explanation is a decision with its reasons.
type Explanation struct {
	Allowed bool `json:"allowed"`
	// Reason is granted, no_grant, narrowed, expired, pending, condition, credential,
	// limit, forbidden, disabled, undeclared_service, malformed_principal, unknown_tenant,
	// unknown_scope or unknown_permission. A role that would grant if it were in force comes before unmet conditions.
	Reason string `json:"reason"`
	// Limit names the part of the credential's spec that failed, or is "forbid.NAME".
	Limit      string `json:"limit,omitempty"`
	Tenant     string `json:"tenant"`
	Principal  string `json:"principal"`
	Credential string `json:"credential,omitempty"`
	Permission string `json:"permission"`
	Scope      string `json:"scope,omitempty"`
	// Through names the resource of a linked row, if the decision was made there. The rest then describes that row.
	Through string `json:"through,omitempty"`
	// Path leads from the top of the tree down to the scope.
	Path []string `json:"path"`
	// Holders are the principals whose assignments were weighed.
	Holders []string `json:"holders"`
	// Assignments are the holders' along the path, from the root down.
	Assignments []ExplainedAssignment `json:"assignments"`
	// IdleRows is empty unless the permission is denied.
	IdleRows []IdleRow `json:"idle_rows,omitempty"`
}

// IdleRow is a row of a table of roles or members that names the principal, and gives it nothing.
type IdleRow struct {
	// Source is the entry's name under assignments_from or members_from.
	Source string `json:"source"`
	Table  string `json:"table"`
	// Reason is for people to read.
	Reason string `json:"reason"`
}

// ExplainedAssignment is an assignment, and what became of it in a decision.
type ExplainedAssignment struct {
	Principal string `json:"principal"`
	Role      string `json:"role"`
	Scope     string `json:"scope,omitempty"`
	Platform  bool   `json:"platform"`
	Narrows   bool   `json:"narrows"`
	// Source is what keeps the assignment in being, such as "the model". It is empty for one that was assigned.
	Source    string    `json:"source,omitempty"`
	StartsAt  time.Time `json:"starts_at,omitzero"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Status is counted, narrowed, expired or pending.
	Status string `json:"status"`
	// Grants is empty if the role does not list the permission.
	Grants []ExplainedGrant `json:"grants"`
}

// ExplainedGrant is one way in which a role grants a permission: the conditions
// and further roles that it needs, and those of them that failed.
type ExplainedGrant struct {
	When       []string `json:"when,omitempty"`
	With       []string `json:"with,omitempty"`
	FailedWhen []string `json:"failed_when,omitempty"`
	FailedWith []string `json:"failed_with,omitempty"`
}

// Holder is a principal that holds a permission, with the roles that grant it.
type Holder struct {
	Principal string   `json:"principal"`
	Roles     []string `json:"roles"`
}

// Explain says whether a principal holds a permission at a scope, and why.
func (a *Admin) Explain(ctx context.Context, tenant, principal, permission, scope string) (Explanation, error) {
	if err := a.queries.RequirePermission(ctx, permission); err != nil {
		return Explanation{}, err
	}
	return explanation(a.queries.Explain(ctx, db.ExplainParams{Tenant: tenant, Principal: principal, Permission: permission, Scope: scope}))
}

// ExplainCredential is [Admin.Explain] for the bearer of an API key.
func (a *Admin) ExplainCredential(ctx context.Context, tenant, id, permission, scope string) (Explanation, error) {
	if err := a.queries.RequirePermission(ctx, permission); err != nil {
		return Explanation{}, err
	}
	return explanation(a.queries.ExplainCredential(ctx, db.ExplainCredentialParams{Tenant: tenant, ID: id, Permission: permission, Scope: scope}))
}

func explanation(encoded []byte, err error) (Explanation, error) {
	if err != nil {
		return Explanation{}, err
	}
	var decoded Explanation
	if err := json.Unmarshal(encoded, &decoded); err != nil {
		return Explanation{}, fmt.Errorf("read the explanation: %w", err)
	}
	return decoded, nil
}

// WhoCan lists the users and services who hold a permission at a scope, with
// groups expanded, and "authenticated" or "anyone" where all do.
func (a *Admin) WhoCan(ctx context.Context, tenant, permission, scope string) ([]Holder, error) {
	return a.whoCan(ctx, db.WhoCanParams{Tenant: tenant, Permission: permission, Scope: scope, ExpandGroups: true})
}

// WhoCanUnexpanded is [Admin.WhoCan] as a share dialog shows it: a group that
// holds the permission is listed in place of its members.
func (a *Admin) WhoCanUnexpanded(ctx context.Context, tenant, permission, scope string) ([]Holder, error) {
	return a.whoCan(ctx, db.WhoCanParams{Tenant: tenant, Permission: permission, Scope: scope})
}

func (a *Admin) whoCan(ctx context.Context, params db.WhoCanParams) ([]Holder, error) {
	if err := a.queries.RequirePermission(ctx, params.Permission); err != nil {
		return nil, err
	}
	rows, err := a.queries.WhoCan(ctx, params)
	return convert(rows, err, func(row db.WhoCanRow) Holder { return Holder(row) })
}

// ListPermissions lists everything that a principal may do at a scope, sorted.
func (a *Admin) ListPermissions(ctx context.Context, tenant, principal, scope string) ([]string, error) {
	return a.queries.ListPermissions(ctx, db.ListPermissionsParams{Tenant: tenant, Principal: principal, Scope: scope})
}
