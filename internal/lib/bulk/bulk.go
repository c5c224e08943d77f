// Package bulk does the work of COPY FROM, which PostgreSQL refuses under row-level
// security, with INSERT statements that the policies check.
package bulk

import (
	"context"
	"errors"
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

// loader gathers rows as arrays, by column.
type loader struct {
	tx      pgx.Tx
	tracer  pgx.QueryTracer
	table   string
	columns []*buffer
	limit   int
	size    int
	count   int64
}

// InputError is a fault in the columns or the rows that were given.
type InputError struct{ error }

func (e InputError) Unwrap() error { return e.error }

// Insert stores a source's rows, and returns how many. After an error, tx must roll back. The tracer may be nil.
func Insert(ctx context.Context, tx pgx.Tx, tracer pgx.QueryTracer, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	load := &loader{tx: tx, tracer: tracer, table: table.Sanitize()}
	if err := load.describe(ctx, columns); err != nil {
		return 0, err
	}
	for source.Next() {
		row, err := source.Values()
		if err == nil {
			err = load.add(row)
		}
		if err == nil && load.size >= bytesPerInsert {
			err = load.flushIfFull(ctx)
		}
		if err != nil {
			return 0, err
		}
	}
	if err := source.Err(); err != nil {
		return 0, err
	}
	err := load.flush(ctx)
	return load.count, err
}

func (l *loader) describe(ctx context.Context, columns []string) error {
	if len(columns) == 0 {
		return InputError{errors.New("CopyFrom names no column")}
	}
	known, err := db.New(l.tx).ColumnTypes(ctx, l.table)
	if err != nil {
		return err
	}
	for _, name := range columns {
		at := slices.IndexFunc(known, func(column db.ColumnTypesRow) bool { return column.Name == name })
		if at < 0 {
			return InputError{fmt.Errorf("table %s has no column %q", l.table, name)}
		}
		l.columns = append(l.columns, &buffer{ColumnTypesRow: known[at]})
	}
	return nil
}

func (l *loader) add(row []any) error {
	if len(row) != len(l.columns) {
		return InputError{fmt.Errorf("a row has %d values for %d columns", len(row), len(l.columns))}
	}
	types := l.tx.Conn().TypeMap()
	for i, column := range l.columns {
		size, err := column.add(types, row[i])
		if err != nil {
			return InputError{fmt.Errorf("column %q: %w", column.Name, err)}
		}
		l.size += size + bytesPerValue
	}
	return nil
}

// flushIfFull asks for the table's limit only once a load is large enough to need it.
func (l *loader) flushIfFull(ctx context.Context) error {
	if l.limit == 0 {
		linked, err := db.New(l.tx).RefersToItself(ctx, l.table)
		if err != nil {
			return err
		}
		if l.limit = bytesPerInsert; linked {
			l.limit = bytesPerLinkedInsert
		}
	}
	if l.size < l.limit {
		return nil
	}
	return l.flush(ctx)
}

// flush inserts values of each column's base type. The assignment applies its
// length and its domains as COPY does, where a cast would cut a long value short.
func (l *loader) flush(ctx context.Context) error {
	if l.size == 0 {
		return nil
	}
	l.size = 0
	if err := printArrays(ctx, l.tx, l.columns); err != nil {
		return err
	}
	var (
		arrays        parameters
		names, values []string
	)
	for _, column := range l.columns {
		names = append(names, pgx.Identifier{column.Name}.Sanitize())
		values = append(values, column.moveTo(&arrays))
	}
	// In a select list, unlike in FROM, unnest leaves a composite whole.
	sql := fmt.Sprintf("INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %s FROM (SELECT %s) AS given",
		l.table, strings.Join(names, ", "), strings.Join(values, ", "), strings.Join(arrays.selects, ", "))

	conn := l.tx.Conn()
	if l.tracer != nil {
		ctx = l.tracer.TraceQueryStart(ctx, conn, pgx.TraceQueryStartData{SQL: sql})
	}
	tag, err := conn.PgConn().ExecParams(ctx, sql, arrays.values, arrays.oids, allBinary, nil).Close()
	if l.tracer != nil {
		l.tracer.TraceQueryEnd(ctx, conn, pgx.TraceQueryEndData{CommandTag: tag, Err: err})
	}
	l.count += tag.RowsAffected()
	return err
}
