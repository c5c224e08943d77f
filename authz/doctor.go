package authz

import (
	"context"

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
}

// Doctor looks for ways around row-level security, drift from the applied model
// and missing indexes. It changes nothing, and returns its findings in an order
// in which they can be mended. Only the owner may call it.
func (a *Admin) Doctor(ctx context.Context) ([]Finding, error) {
	rows, err := a.queries.Doctor(ctx)
	return convert(rows, err, func(row db.DoctorRow) Finding { return Finding(row) })
}
