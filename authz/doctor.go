package authz

import (
	"context"
	"slices"

	"github.com/postern-authz/postern/db"
)

// Finding is one fault that [Admin.Doctor] found.
type Finding struct {
	// Code is a stable name for the kind of fault, such as "truncate_granted".
	Code string `json:"code"`
	// Object is the table, view, function or role at fault, spelled as in SQL.
	Object  string `json:"object"`
	Problem string `json:"problem"`
	// Fix is SQL that mends the fault. Where a person has to choose, it starts
	// with a comment, or is only that.
	Fix string `json:"fix"`
	// Severity is "error", "warning" or "info".
	Severity string `json:"severity"`
}

// Doctor looks for ways around row-level security, drift from the applied model
// and missing indexes. It changes nothing, and returns its findings in an order
// in which they can be mended, but for those that the model accepts. Only the
// owner may call it.
func (a *Admin) Doctor(ctx context.Context) ([]Finding, error) {
	rows, err := a.queries.Findings(ctx)
	rows = slices.DeleteFunc(rows, func(row db.FindingsRow) bool { return row.Accepted != "" })
	return convert(rows, err, func(row db.FindingsRow) Finding {
		return Finding{Code: row.Code, Object: row.Object, Problem: row.Problem, Fix: row.Fix, Severity: row.Severity}
	})
}
