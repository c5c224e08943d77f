package authz

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/postern-authz/postern/db"
)

// A bulk insert is cut into statements of at most this many rows, or about this many bytes.
const (
	rowsPerInsert  = 10_000
	bytesPerInsert = 8 << 20
)

// bulkInsert gathers rows as one text array for each column. A value is encoded
// as soon as it is read, since a source may reuse its memory for the next row.
type bulkInsert struct {
	tx      pgx.Tx
	sql     string
	columns []db.ColumnTypesRow
	values  [][]pgtype.Text
	buffer  []byte
	size    int
	count   int64
}

func insertAll(ctx context.Context, tx pgx.Tx, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	insert, err := newBulkInsert(ctx, tx, table, columns)
	if err != nil {
		return 0, err
	}
	for source.Next() {
		row, err := source.Values()
		if err == nil {
			err = insert.add(row)
		}
		if err == nil && (len(insert.values[0]) == rowsPerInsert || insert.size >= bytesPerInsert) {
			err = insert.flush(ctx)
		}
		if err != nil {
			return 0, err
		}
	}
	if err := source.Err(); err != nil {
		return 0, err
	}
	err = insert.flush(ctx)
	return insert.count, err
}

func newBulkInsert(ctx context.Context, tx pgx.Tx, table pgx.Identifier, columns []string) (*bulkInsert, error) {
	if len(columns) == 0 {
		return nil, fmt.Errorf("%w: CopyFrom names no column", ErrInvalid)
	}
	known, err := db.New(tx).ColumnTypes(ctx, table.Sanitize())
	if err != nil {
		return nil, err
	}

	insert := &bulkInsert{tx: tx, values: make([][]pgtype.Text, len(columns)), buffer: []byte{}}
	var names, casts, arrays []string
	for i, name := range columns {
		at := slices.IndexFunc(known, func(column db.ColumnTypesRow) bool { return column.Name == name })
		if at < 0 {
			return nil, fmt.Errorf("%w: table %s has no column %q", ErrInvalid, table.Sanitize(), name)
		}
		insert.columns = append(insert.columns, known[at])
		name = pgx.Identifier{name}.Sanitize()
		names = append(names, name)
		casts = append(casts, fromText(name, known[at]))
		arrays = append(arrays, fmt.Sprintf("$%d::text[]", i+1))
	}
	insert.sql = fmt.Sprintf("INSERT INTO %s (%s) SELECT %s FROM unnest(%s) AS given (%[2]s)",
		table.Sanitize(), strings.Join(names, ", "), strings.Join(casts, ", "), strings.Join(arrays, ", "))
	return insert, nil
}

// firstUserOID is where the ids of types that are not built in start.
const firstUserOID = 16384

// fromText is SQL that gives a text value its column's type. A cast to a domain
// over varchar(n) would cut a long value short, and reading it as an array's element refuses it.
func fromText(value string, column db.ColumnTypesRow) string {
	if column.Oid.Uint32 < firstUserOID || strings.HasSuffix(column.TypeName, "[]") {
		return value + "::" + column.TypeName
	}
	return fmt.Sprintf("(ARRAY[%s]::text::%s[])[1]", value, column.TypeName)
}

func (b *bulkInsert) add(row []any) error {
	if len(row) != len(b.columns) {
		return fmt.Errorf("%w: a row has %d values for %d columns", ErrInvalid, len(row), len(b.columns))
	}
	types := b.tx.Conn().TypeMap()
	for i, column := range b.columns {
		text, err := types.Encode(column.Oid.Uint32, pgtype.TextFormatCode, row[i], b.buffer[:0])
		if err != nil {
			return fmt.Errorf("%w: column %q: %w", ErrInvalid, column.Name, err)
		}
		if text != nil {
			b.buffer = text
		}
		b.values[i] = append(b.values[i], pgtype.Text{String: string(text), Valid: text != nil})
		b.size += len(text)
	}
	return nil
}

func (b *bulkInsert) flush(ctx context.Context) error {
	if len(b.values[0]) == 0 {
		return nil
	}
	args := make([]any, len(b.values))
	for i, column := range b.values {
		args[i] = column
		b.values[i] = nil
	}
	b.size = 0
	tag, err := b.tx.Exec(ctx, b.sql, args...)
	b.count += tag.RowsAffected()
	return err
}
