// Package schema tells ent about the tests' table.
package schema

import (
	"entgo.io/ent"
	"entgo.io/ent/schema/field"
)

// Lane is a row of the table lanes.
type Lane struct{ ent.Schema }

// Fields lists its columns.
func (Lane) Fields() []ent.Field {
	return []ent.Field{field.Int64("id"), field.Int64("shop_id"), field.String("note").Optional()}
}
