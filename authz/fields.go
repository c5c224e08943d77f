package authz

import (
	"context"

	"github.com/postern-authz/postern/db"
)

// Field says what the caller may do with one column.
type Field struct {
	Name      string `json:"name"`
	CanRead   bool   `json:"can_read"`
	CanInsert bool   `json:"can_insert"`
	CanUpdate bool   `json:"can_update"`
}

// Fields lists a resource's columns in table order, to draw a form. The scope
// is the row, or the parent of a row that is yet to be made.
func (c *Client) Fields(ctx context.Context, resource, scope string) ([]Field, error) {
	rows, err := db.New(textOnly{c.DB()}).ListFields(ctx, db.ListFieldsParams{Resource: resource, Scope: scope})
	return convert(rows, err, func(row db.ListFieldsRow) Field {
		return Field{Name: row.Field, CanRead: row.CanRead, CanInsert: row.CanInsert, CanUpdate: row.CanUpdate}
	})
}
