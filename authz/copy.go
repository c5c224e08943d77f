package authz

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/db"
)

// A bulk insert is cut into statements of about this many bytes, to bound its memory.
const (
	bytesPerInsert = 16 << 20
	// A foreign key is checked when each statement ends, so a row can refer to a later one only within this.
	bytesPerLinkedInsert = 256 << 20
	// bytesPerValue is what a value takes besides its own bytes.
	bytesPerValue = 56
)

// bulkInsert gathers rows as arrays, by column.
type bulkInsert struct {
	tx      pgx.Tx
	tracer  pgx.QueryTracer
	table   string
	columns []*bulkColumn
	limit   int
	size    int
	count   int64
}

func (c *Client) insertAll(ctx context.Context, tx pgx.Tx, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	insert := &bulkInsert{tx: tx, tracer: c.tracers.all, table: table.Sanitize()}
	if err := insert.describe(ctx, columns); err != nil {
		return 0, err
	}
	for source.Next() {
		row, err := source.Values()
		if err == nil {
			err = insert.add(row)
		}
		if err == nil && insert.size >= bytesPerInsert {
			err = insert.flushIfFull(ctx)
		}
		if err != nil {
			return 0, err
		}
	}
	if err := source.Err(); err != nil {
		return 0, err
	}
	err := insert.flush(ctx)
	return insert.count, err
}

func (b *bulkInsert) describe(ctx context.Context, columns []string) error {
	if len(columns) == 0 {
		return fmt.Errorf("%w: CopyFrom names no column", ErrInvalid)
	}
	known, err := db.New(b.tx).ColumnTypes(ctx, b.table)
	if err != nil {
		return err
	}
	for _, name := range columns {
		at := slices.IndexFunc(known, func(column db.ColumnTypesRow) bool { return column.Name == name })
		if at < 0 {
			return fmt.Errorf("%w: table %s has no column %q", ErrInvalid, b.table, name)
		}
		b.columns = append(b.columns, &bulkColumn{ColumnTypesRow: known[at]})
	}
	return nil
}

func (b *bulkInsert) add(row []any) error {
	if len(row) != len(b.columns) {
		return fmt.Errorf("%w: a row has %d values for %d columns", ErrInvalid, len(row), len(b.columns))
	}
	types := b.tx.Conn().TypeMap()
	for i, column := range b.columns {
		size, err := column.add(types, row[i])
		if err != nil {
			return fmt.Errorf("%w: column %q: %w", ErrInvalid, column.Name, err)
		}
		b.size += size + bytesPerValue
	}
	return nil
}

// flushIfFull asks for the table's limit only once a load is large enough to need it.
func (b *bulkInsert) flushIfFull(ctx context.Context) error {
	if b.limit == 0 {
		linked, err := db.New(b.tx).RefersToItself(ctx, b.table)
		if err != nil {
			return err
		}
		if b.limit = bytesPerInsert; linked {
			b.limit = bytesPerLinkedInsert
		}
	}
	if b.size < b.limit {
		return nil
	}
	return b.flush(ctx)
}

// flush inserts values of each column's base type. The assignment applies its
// length and its domains as COPY does, where a cast would cut a long value short.
func (b *bulkInsert) flush(ctx context.Context) error {
	if b.size == 0 {
		return nil
	}
	b.size = 0
	if err := printArrays(ctx, b.tx, b.columns); err != nil {
		return err
	}
	var (
		arrays        bulkArrays
		names, values []string
	)
	for _, column := range b.columns {
		names = append(names, pgx.Identifier{column.Name}.Sanitize())
		values = append(values, column.moveTo(&arrays))
	}
	// In a select list, unlike in FROM, unnest leaves a composite whole.
	sql := fmt.Sprintf("INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %s FROM (SELECT %s) AS given",
		b.table, strings.Join(names, ", "), strings.Join(values, ", "), strings.Join(arrays.selects, ", "))

	conn := b.tx.Conn()
	span := startSpan(ctx, b.tracer, conn, sql, nil)
	tag, err := conn.PgConn().ExecParams(span.ctx, sql, arrays.values, arrays.oids, allBinary, nil).Close()
	span.end(tag, err)
	b.count += tag.RowsAffected()
	return Classify(err)
}
