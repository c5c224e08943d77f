package screens

import (
	"encoding/json"
	"errors"
	"slices"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
)

// Each place that a list of them has may cost an explanation.
const placesPerPage = 10

// placeRow is what is in force for someone at a place, and beneath it until another says otherwise.
type placeRow struct {
	Scope   string
	Rights  []string
	Reasons []reason
	// For one permission: the decision there, and whether a row may also get it from another.
	Decision authz.Explanation
	IsLinked bool
}

// places lists where a principal's rights change, or with a permission, where the rights to that one do.
func (v *Visit) places(principal, permission string) (List[placeRow], error) {
	rows, err := v.console.queries.PageOfAccess(v.Context(), db.PageOfAccessParams{
		Tenant: v.Tenant, Principal: principal, Permission: permission, Skipped: int32(v.Skipped("places_after")), PageSize: placesPerPage + 1,
	})
	places := make([]placeRow, len(rows))
	for i, row := range rows {
		places[i] = placeRow{Scope: row.Scope, Rights: row.Rights, IsLinked: row.IsLinked}
		err = errors.Join(err, json.Unmarshal(row.Reasons, &places[i].Reasons), json.Unmarshal(row.Explanation, &places[i].Decision))
	}
	return Counted(v, "places_after", places, placesPerPage), err
}

// IsWhole reports whether the answer is yes on every row there.
func (r placeRow) IsWhole() bool { return slices.Contains(r.Rights, r.Decision.Permission) }
