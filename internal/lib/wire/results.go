package wire

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// results is pgx.BatchResults over a pipeline.
type results struct {
	ctx      context.Context
	conn     *Conn
	pipeline *pgconn.Pipeline
	steps    []step
	// taken counts the steps whose results have been handed out. The last may have rows open.
	taken   int
	rows    pgx.Rows
	started time.Time
	err     error
	closed  bool
}

func (r *results) advance() (*pgconn.ResultReader, error) {
	r.closeRows()
	switch {
	case r.err != nil:
		return nil, r.err
	case r.closed || r.taken == len(r.steps):
		return nil, errors.New("the batch has no more results")
	}
	r.taken++
	if r.conn.tracer != nil {
		r.started = time.Now()
	}
	reader, err := next[*pgconn.ResultReader](r.pipeline)
	if err != nil {
		r.finishStep(pgconn.CommandTag{}, err)
	}
	return reader, err
}

func (r *results) closeRows() {
	if r.rows != nil {
		r.rows.Close()
		r.finishStep(r.rows.CommandTag(), r.rows.Err())
		r.rows = nil
	}
}

func (r *results) finishStep(tag pgconn.CommandTag, err error) {
	s := &r.steps[r.taken-1]
	if err != nil {
		r.err = cmp.Or(r.err, err)
		r.conn.distrust(s.SQL, err)
	}
	if tracer := r.conn.tracer; tracer != nil {
		tracer.TraceBatchQuery(r.ctx, r.conn.conn, pgx.TraceBatchQueryData{SQL: s.SQL, Args: s.Arguments, CommandTag: tag, Err: err, ReadStartTime: r.started})
	}
}

func (r *results) Exec() (pgconn.CommandTag, error) {
	reader, err := r.advance()
	if err != nil {
		return pgconn.CommandTag{}, err
	}
	tag, err := reader.Close()
	r.finishStep(tag, err)
	return tag, err
}

func (r *results) Query() (pgx.Rows, error) {
	reader, err := r.advance()
	if err != nil {
		return pgx.FailedBatchResults(&pgx.Batch{}, err).Query()
	}
	r.rows = connRows{pgx.RowsFromResultReader(r.conn.conn.TypeMap(), reader), r.conn.conn}
	return r.rows, nil
}

func (r *results) QueryRow() pgx.Row {
	rows, _ := r.Query()
	return firstRow{rows}
}

// Close reads the remaining results, with their callbacks, up to the first error.
func (r *results) Close() error {
	if r.closed {
		return r.err
	}
	for r.closeRows(); r.err == nil && r.taken < len(r.steps); r.closeRows() {
		if callback := r.steps[r.taken].Fn; callback != nil {
			r.err = callback(r)
		} else {
			_, r.err = r.Exec()
		}
	}
	r.closed = true
	if r.pipeline != nil {
		r.err = cmp.Or(r.err, r.pipeline.Close())
	}
	if tracer := r.conn.tracer; tracer != nil {
		tracer.TraceBatchEnd(r.ctx, r.conn.conn, pgx.TraceBatchEndData{Err: r.err})
	}
	return r.err
}

func (*results) Tx() pgx.Tx { return nil }

type connRows struct {
	pgx.Rows
	conn *pgx.Conn
}

func (r connRows) Conn() *pgx.Conn { return r.conn }

type firstRow struct{ rows pgx.Rows }

func (r firstRow) Scan(dest ...any) error {
	_, err := pgx.CollectOneRow(r.rows, func(row pgx.CollectableRow) (struct{}, error) { return struct{}{}, row.Scan(dest...) })
	return err
}
