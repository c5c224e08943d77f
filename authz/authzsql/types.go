package authzsql

import (
	"database/sql/driver"
	"reflect"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// This file gives each PostgreSQL type the value that pgx's stdlib driver gives it.
// That driver cannot be borrowed, since it sends its statements itself.

// decoder reads a column's values, but for NULL.
type decoder func(raw []byte) (driver.Value, error)

type columnType struct {
	format  int16
	scansAs reflect.Type
	decoder func(*pgtype.Map, pgconn.FieldDescription) decoder
}

const asText, asBinary = pgtype.TextFormatCode, pgtype.BinaryFormatCode

var columnTypes = map[uint32]columnType{
	pgtype.BoolOID:        {asBinary, reflect.TypeFor[bool](), through(same[bool])},
	pgtype.Int2OID:        {asBinary, reflect.TypeFor[int16](), through(same[int64])},
	pgtype.Int4OID:        {asBinary, reflect.TypeFor[int32](), through(same[int64])},
	pgtype.Int8OID:        {asBinary, reflect.TypeFor[int64](), through(same[int64])},
	pgtype.Float4OID:      {asBinary, reflect.TypeFor[float32](), through(widen)},
	pgtype.Float8OID:      {asBinary, reflect.TypeFor[float64](), through(same[float64])},
	pgtype.ByteaOID:       {asBinary, reflect.TypeFor[[]byte](), through(same[[]byte])},
	pgtype.DateOID:        {asBinary, reflect.TypeFor[time.Time](), through(pgtype.Date.Value)},
	pgtype.TimestampOID:   {asBinary, reflect.TypeFor[time.Time](), through(pgtype.Timestamp.Value)},
	pgtype.TimestamptzOID: {asBinary, reflect.TypeFor[time.Time](), through(pgtype.Timestamptz.Value)},
	pgtype.OIDOID:         {asBinary, reflect.TypeFor[string](), through(pgtype.Uint32.Value)},
	pgtype.XIDOID:         {asBinary, reflect.TypeFor[string](), through(pgtype.Uint32.Value)},
	pgtype.CIDOID:         {asBinary, reflect.TypeFor[string](), through(pgtype.Uint32.Value)},
	pgtype.JSONOID:        {asText, reflect.TypeFor[string](), through(same[[]byte])},
	pgtype.JSONBOID:       {asText, reflect.TypeFor[string](), through(same[[]byte])},
	pgtype.XMLOID:         {asText, reflect.TypeFor[string](), through(same[[]byte])},
	pgtype.NumericOID:     {asText, reflect.TypeFor[float64](), through(same[string])},
}

// anyOtherType is the text that the server prints.
var anyOtherType = columnType{asText, reflect.TypeFor[string](), through(same[string])}

var resultFormats = func() pgx.QueryResultFormatsByOID {
	formats := pgx.QueryResultFormatsByOID{}
	for oid, known := range columnTypes {
		formats[oid] = known.format
	}
	return formats
}()

func typeOf(field pgconn.FieldDescription) columnType {
	if known, ok := columnTypes[field.DataTypeOID]; ok {
		return known
	}
	return anyOtherType
}

// through has pgx scan each value into a T.
func through[T any](convert func(T) (driver.Value, error)) func(*pgtype.Map, pgconn.FieldDescription) decoder {
	return func(types *pgtype.Map, field pgconn.FieldDescription) decoder {
		scanned := new(T)
		plan := types.PlanScan(field.DataTypeOID, field.Format, scanned)
		return func(raw []byte) (driver.Value, error) {
			if err := plan.Scan(raw, scanned); err != nil {
				return nil, err
			}
			return convert(*scanned)
		}
	}
}

func same[T any](value T) (driver.Value, error) { return value, nil }

func widen(value float32) (driver.Value, error) { return float64(value), nil }
