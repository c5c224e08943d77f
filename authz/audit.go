package authz

import (
	"context"
	"encoding/json"
	"time"

	"github.com/postern-authz/postern/db"
)

// AuditEntry records a change of access, or a denial.
type AuditEntry struct {
	ID int64     `json:"id"`
	At time.Time `json:"at"`
	// Action is "denied", or a noun and a verb, such as "assignment.created".
	Action string `json:"action"`
	// Actor and Credential are the identity that acted, if there was one.
	Actor      string `json:"actor,omitempty"`
	Credential string `json:"credential,omitempty"`
	// Impersonator is who was really acting, if [WithRequest] said so.
	Impersonator string `json:"impersonator,omitempty"`
	DatabaseRole string `json:"database_role"`
	// OldValue is nil for a creation, and NewValue for a deletion. NewValue describes a denial.
	OldValue json.RawMessage `json:"old_value,omitempty"`
	NewValue json.RawMessage `json:"new_value,omitempty"`
}

// AuditFilter chooses entries. Its zero fields do not constrain.
type AuditFilter struct {
	// About is a principal that acted, also as an impersonator, or was acted on.
	About string
	// Action is a whole action, or just its noun.
	Action string
	Since  time.Time
}

// ListAudit lists the entries of a tenant or of the [Platform], newest first.
func (a *Admin) ListAudit(ctx context.Context, tenant string, filter AuditFilter, page Page) (List[AuditEntry], error) {
	return pagedByID(page, func(entry AuditEntry) int64 { return entry.ID }, func(after *int64, size int32) ([]AuditEntry, error) {
		rows, err := a.queries.ListAudit(ctx, db.ListAuditParams{
			Tenant: tenantOrNull(tenant), About: filter.About, OfAction: filter.Action, Since: timeOrNull(filter.Since),
			After: after, PageSize: size,
		})
		return convert(rows, err, func(row db.ListAuditRow) AuditEntry {
			return AuditEntry{
				ID: row.ID, At: row.At.Time, Action: row.Action, Actor: row.Actor, Credential: row.Credential,
				Impersonator: row.Impersonator, DatabaseRole: row.DatabaseRole, OldValue: row.OldValue, NewValue: row.NewValue,
			}
		})
	})
}

// PruneAudit removes all tenants' entries from before a time, and returns how
// many. Only the owner may.
func (a *Admin) PruneAudit(ctx context.Context, before time.Time) (int64, error) {
	return a.queries.PruneAudit(ctx, timeOrNull(before))
}
