package bulk

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/postern-authz/postern/db"
)

// This file carries a bulk insert's values. Each travels in the binary form that pgx
// gives COPY, so the server stores the same. One that has no such form travels as text.

var allBinary = []int16{pgtype.BinaryFormatCode}

// buffer holds each row's value in one of its two lists, or in neither for a NULL.
type buffer struct {
	db.ColumnTypesRow
	binary, text [][]byte
}

// add encodes a value at once, since a source may reuse its memory for the next row. It returns the size.
func (b *buffer) add(types *pgtype.Map, value any) (int, error) {
	asBinary, asText, err := encodeForCopy(types, b.Oid.Uint32, value)
	b.binary, b.text = append(b.binary, asBinary), append(b.text, asText)
	return len(asBinary) + len(asText), err
}

func encodeForCopy(types *pgtype.Map, oid uint32, value any) (asBinary, asText []byte, err error) {
	known, isKnown := types.TypeForOID(oid)
	asBinary, err = types.Encode(oid, pgtype.BinaryFormatCode, value, []byte{})
	if err == nil && isKnown {
		return asBinary, nil, nil
	}
	asText, textErr := types.Encode(oid, pgtype.TextFormatCode, value, []byte{})
	switch {
	case textErr != nil:
		return asBinary, nil, err
	case asText == nil:
		return nil, nil, nil
	case !isKnown:
		// pgx guesses from the Go type. Only plain bytes, which it would print in hex, are surely binary.
		if err == nil && bytes.HasPrefix(asText, []byte(`\x`)) && !bytes.Equal(asText, asBinary) {
			return asBinary, nil, nil
		}
		return nil, asText, nil
	}

	// pgx reads such text itself, whatever the session's DateStyle and TimeZone.
	var parsed any
	if _, isArray := known.Codec.(*pgtype.ArrayCodec); isArray {
		var array pgtype.Array[any]
		err = types.Scan(oid, pgtype.TextFormatCode, asText, &array)
		parsed = array
	} else {
		err = types.Scan(oid, pgtype.TextFormatCode, asText, &parsed)
	}
	if err == nil {
		if asBinary, err := types.Encode(oid, pgtype.BinaryFormatCode, parsed, []byte{}); err == nil {
			return asBinary, nil, nil
		}
	}
	return nil, asText, nil
}

// moveTo empties the column into a statement's parameters, and returns the SQL for its value.
func (b *buffer) moveTo(arrays *parameters) string {
	defer func() { b.binary, b.text = nil, nil }()
	fromText := func() string { return arrays.add(pgtype.TextOID, pgtype.TextArrayOID, b.text) + "::" + b.TypeName }
	if !hasValue(b.binary) {
		return fromText()
	}
	fromBinary := arrays.add(b.Oid.Uint32, b.ArrayOid.Uint32, b.binary)
	if !hasValue(b.text) {
		return fromBinary
	}
	return "coalesce(" + fromBinary + ", " + fromText() + ")"
}

func hasValue(values [][]byte) bool {
	return slices.ContainsFunc(values, func(value []byte) bool { return value != nil })
}

// parameters are the parameters of one statement, and the select list that unnests them side by side.
type parameters struct {
	values  [][]byte
	oids    []uint32
	selects []string
}

// add makes a binary array of encoded elements, and returns the name under which it is unnested.
func (a *parameters) add(elementOID, arrayOID uint32, elements [][]byte) string {
	const dimensions, mayHaveNulls, lowerBound, nullLength = 1, 1, 1, 1<<32 - 1
	var array []byte
	for _, field := range []uint32{dimensions, mayHaveNulls, elementOID, uint32(len(elements)), lowerBound} {
		array = binary.BigEndian.AppendUint32(array, field)
	}
	for _, element := range elements {
		length := uint32(len(element))
		if element == nil {
			length = nullLength
		}
		array = append(binary.BigEndian.AppendUint32(array, length), element...)
	}
	a.values, a.oids = append(a.values, array), append(a.oids, arrayOID)
	name := fmt.Sprintf("v%d", len(a.values))
	a.selects = append(a.selects, fmt.Sprintf("pg_catalog.unnest($%d) AS %s", len(a.values), name))
	return name
}

// printArrays has the server turn the binary values of array columns into text,
// because PostgreSQL has no array of arrays to carry them.
func printArrays(ctx context.Context, tx pgx.Tx, columns []*buffer) error {
	columns = slices.DeleteFunc(slices.Clone(columns), func(b *buffer) bool { return b.ArrayOid.Uint32 != 0 || !hasValue(b.binary) })
	if len(columns) == 0 {
		return nil
	}
	styles, err := tx.Begin(ctx)
	if err != nil {
		return err
	}
	defer styles.Rollback(ctx)
	if err := db.New(styles).PrintExactly(ctx); err != nil {
		return err
	}
	for _, column := range columns {
		if err := column.print(ctx, tx.Conn()); err != nil {
			return err
		}
	}
	return styles.Rollback(ctx)
}

func (b *buffer) print(ctx context.Context, conn *pgx.Conn) error {
	const valuesPerQuery = 5000
	row := 0
	for chunk := range slices.Chunk(b.binary, valuesPerQuery) {
		list := make([]string, len(chunk))
		for i := range chunk {
			list[i] = fmt.Sprintf("($%d)", i+1)
		}
		oids := slices.Repeat([]uint32{b.Oid.Uint32}, len(chunk))
		printed := conn.PgConn().ExecParams(ctx, "VALUES "+strings.Join(list, ","), chunk, oids, allBinary, nil).Read()
		if printed.Err != nil {
			return printed.Err
		}
		for _, values := range printed.Rows {
			if b.binary[row] != nil {
				b.binary[row], b.text[row] = nil, values[0]
			}
			row++
		}
	}
	return nil
}
