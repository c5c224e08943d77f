package authz

import (
	"reflect"
	"regexp"
	"testing"

	"github.com/postern-authz/postern/db"
)

var shapeComment = regexp.MustCompile(`^(\n/\*authz( miner=\d+)?( site=\d+)?( for 00ff)?\*/)?$`)

func FuzzAnyStatementIsReadAlikeHoweverItIsSpelled(f *testing.F) {
	for _, sql := range []string{
		"", `""`, "/*", "--", "select \xff(\x00", "begin",
		"-- name: List :many\nSELECT * FROM miners LIMIT 1",
		`/* a */ WITH m AS (DELETE FROM public."miners" RETURNING 1) TABLE m`,
		"select authz.assign ($1) from sites left join miners_masked using (id) for no key update",
	} {
		f.Add(sql, uint8(shapeThisTenant|2), true)
	}
	f.Fuzz(func(t *testing.T, sql string, shape uint8, canRepeat bool) {
		known := &shapes{tenant: "00ff", tables: []db.ShapesRow{
			{Resource: "miner", TableName: "miners", Shape: int32(shape)},
			{Resource: "site", TableName: "sites", Shape: int32(^shape)},
		}}
		form := formOf(sql, known.tables)
		if comment := known.comment(form, canRepeat); !shapeComment.MatchString(comment) {
			t.Errorf("the comment is %q", comment)
		}

		capitals := []byte(sql)
		for i, b := range capitals {
			if 'a' <= b && b <= 'z' {
				capitals[i] -= 'a' - 'A'
			}
		}
		if !reflect.DeepEqual(formOf(string(capitals), known.tables), form) {
			t.Errorf("%q is read differently", capitals)
		}
		commented := "-- DELETE FROM sites\n/* LIMIT */ " + sql
		if !reflect.DeepEqual(formOf(commented, known.tables), form) {
			t.Errorf("%q is read differently", commented)
		}
	})
}
