package agreement

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// The bits of a shape, as sql/functions/17_shapes.sql gives them.
const (
	allRows    = 1
	exceptions = 2 | 4
	loose      = 32
	hashed     = 64
	thisTenant = 128
	everyArm   = 8 | 16 | 0xff<<9
)

// shapeComment forges the shape of every table, so that it reaches those that others follow.
func shapeComment(shape int) string {
	comment := "/*authz"
	for _, table := range tables {
		comment += fmt.Sprintf(" %s=%d", table, shape)
	}
	return comment + "*/"
}

// looseShapes is a comment that must change nothing for anyone, or none.
func (a *asker) looseShapes() string {
	if a.oneIn(2) {
		return ""
	}
	return shapeComment(a.randomShape()&^thisTenant | loose)
}

func (a *asker) randomShape() int {
	shape := 0
	for bit := 1; bit < 1<<13; bit <<= 1 {
		if a.oneIn(3) {
			shape |= bit
		}
	}
	return shape
}

// compareShapes tries the shapes that fit the most callers, and some at random.
// The first four have the same text for everyone, so each meets plans made for others.
func (a *asker) compareShapes(table string) {
	for _, shape := range []int{
		allRows | thisTenant, allRows | exceptions, everyArm, everyArm | hashed | loose, a.randomShape() &^ allRows, a.randomShape(),
	} {
		rows, _ := a.client.DB().Query(a.ctx, fmt.Sprintf("SELECT %s FROM %s t %s", label, table, shapeComment(shape)))
		got, err := pgx.CollectRows(rows, pgx.RowTo[string])
		if cause, ok := errors.AsType[*pgconn.PgError](err); ok && cause.Code == "AZ010" && shape&(loose|thisTenant) != loose {
			a.saw["misfit shape"]++
			continue
		}
		if err != nil {
			a.failf("shape %d on %s: %v", shape, table, err)
		}
		switch {
		case shape&loose != 0:
			a.agreeOnRows("loose shape", table, got, needs(table, "read"))
		case shape&allRows != 0:
			a.agreeOnRows("wide shape", table, got, needs(table, "read"))
		default:
			a.agreeOnRows("narrow shape", table, got, needs(table, "read"))
		}
	}
}
