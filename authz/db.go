package authz

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/db"
)

// DB runs each statement as the identity in its context. It is what sqlc's
// generated code calls DBTX.
//
// The identity and the statement travel as one batch, in one round trip and one
// transaction, so nothing stays on the connection. As in any pgx batch, a call
// holds one statement, and runs in the pool's query mode with pgx's own result formats.
type DB struct {
	client *Client
	// anonymous sends the role alone, ahead of Postern's own statements.
	anonymous bool
	// unshaped sends statements as they are.
	unshaped bool
}

// DB returns a handle whose queries are filtered by row-level security.
// With no identity in the context, each returns [ErrNoIdentity].
func (c *Client) DB() *DB { return &DB{client: c} }

// Exec runs a statement.
func (d *DB) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	if d.tracksWrites() {
		// A statement whose rows are not wanted is run for its effect.
		defer d.client.noteWrite()
	}
	tag, err := finishExec(d.send(ctx, true, statement(sql, args)))
	if d.forgetIfMisfit(ctx, err) {
		return finishExec(d.send(ctx, false, statement(sql, args)))
	}
	return tag, err
}

func finishExec(results pgx.BatchResults) (pgconn.CommandTag, error) {
	tag, err := results.Exec()
	if closeErr := results.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		return pgconn.CommandTag{}, err
	}
	return tag, nil
}

// Query runs a query. The transaction ends, and the connection is released,
// when the rows are exhausted or closed.
func (d *DB) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	rows, err := openRows(d.send(ctx, true, statement(sql, args)))
	if d.forgetIfMisfit(ctx, rows.Err()) {
		rows.Close()
		return openRows(d.send(ctx, false, statement(sql, args)))
	}
	return rows, err
}

// QueryRow runs a query that returns at most one row.
func (d *DB) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	results := d.send(ctx, true, statement(sql, args))
	return rowFunc(func(dest ...any) error {
		err := scanRow(results, dest)
		if d.forgetIfMisfit(ctx, err) {
			return scanRow(d.send(ctx, false, statement(sql, args)), dest)
		}
		return err
	})
}

// forgetIfMisfit reports whether a query has to be sent again, because the
// caller's kind of access has changed since its shape was chosen.
func (d *DB) forgetIfMisfit(ctx context.Context, err error) bool {
	identity, _ := IdentityFrom(ctx)
	if isMisfit(err) {
		d.client.shapes.byIdentity.Remove(identity)
	}
	return isMisfit(err) && !d.client.inTx
}

// SendBatch runs a batch in one transaction. For a batch that begins a
// transaction of its own, use [Client.Tx].
func (d *DB) SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults {
	if slices.ContainsFunc(batch.QueuedQueries, beginsTransaction) {
		return pgx.FailedBatchResults(batch, fmt.Errorf("%w: a batch cannot begin a transaction here; use Client.Tx", ErrInvalid))
	}
	return d.send(ctx, false, batch.QueuedQueries...)
}

// CopyFrom inserts many rows, all or none. PostgreSQL refuses COPY under
// row-level security, so it sends INSERT statements, which the policies check.
func (d *DB) CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	var count int64
	err := d.client.Tx(ctx, func(tx pgx.Tx) (err error) {
		count, err = insertAll(ctx, tx, table, columns, source)
		return err
	})
	if err != nil {
		return 0, err
	}
	return count, nil
}

func beginsTransaction(query *pgx.QueuedQuery) bool {
	sql := skipComments(query.SQL)
	return hasPrefixFold(sql, "begin") || hasPrefixFold(sql, "start transaction")
}

func (d *DB) tracksWrites() bool { return d.client.cache != nil && !d.anonymous }

// statement drops the leading options that a batch would take for arguments.
func statement(sql string, args []any) *pgx.QueuedQuery {
	if len(args) > 0 {
		switch args[0].(type) {
		case pgx.QueryExecMode, pgx.QueryResultFormats, pgx.QueryResultFormatsByOID:
			return statement(sql, args[1:])
		}
	}
	return &pgx.QueuedQuery{SQL: sql, Arguments: args}
}

// send returns results that start at the first of the queries.
func (d *DB) send(ctx context.Context, canRepeat bool, queries ...*pgx.QueuedQuery) pgx.BatchResults {
	batch := &pgx.Batch{QueuedQueries: make([]*pgx.QueuedQuery, 0, len(queries)+2)}
	var err error
	if d.anonymous {
		err = db.New(queue{batch}).SetRole(ctx, d.client.role)
	} else {
		err = d.client.identify(ctx, queue{batch})
	}
	preamble := batch.Len()
	batch.QueuedQueries = append(batch.QueuedQueries, queries...)
	if err == nil && !d.unshaped {
		identity, _ := IdentityFrom(ctx)
		err = rewrite(batch.QueuedQueries[preamble:], func(sql string) (string, error) {
			// After an error, a transaction can repeat nothing.
			return d.client.shapes.apply(ctx, &DB{client: d.client, unshaped: true}, identity, sql, canRepeat && !d.client.inTx)
		})
	}
	if err != nil {
		return failed(err)
	}

	results := d.client.conn.SendBatch(ctx, batch)
	if d.tracksWrites() && anyMayChangeAccess(queries) {
		results = writeResults{results, d.client}
	}
	for range preamble {
		if _, err := results.Exec(); err != nil {
			results.Close()
			return failed(Classify(err))
		}
	}
	return classifiedBatch{results}
}

// rewrite replaces changed queries with copies, since the caller may send the originals again as someone else.
func rewrite(queries []*pgx.QueuedQuery, change func(sql string) (string, error)) error {
	for i, query := range queries {
		sql, err := change(query.SQL)
		if err != nil {
			return err
		}
		if sql != query.SQL {
			queries[i] = &pgx.QueuedQuery{SQL: sql, Arguments: query.Arguments, Fn: query.Fn}
		}
	}
	return nil
}

func failed(err error) pgx.BatchResults { return pgx.FailedBatchResults(&pgx.Batch{}, err) }

// identify gives a transaction the role and the identity in ctx.
func (c *Client) identify(ctx context.Context, conn db.DBTX) error {
	identity, err := requireIdentity(ctx)
	if err != nil {
		return err
	}
	queries := db.New(conn)
	if c.role != "" {
		if err := queries.SetRole(ctx, c.role); err != nil {
			return err
		}
	}
	return queries.ActAs(ctx, db.ActAsParams(identity))
}

// queue lets generated statements that return nothing join a batch.
type queue struct{ batch *pgx.Batch }

func (q queue) Exec(_ context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	q.batch.Queue(sql, args...)
	return pgconn.CommandTag{}, nil
}

func (queue) Query(context.Context, string, ...any) (pgx.Rows, error) {
	return failed(errors.ErrUnsupported).Query()
}

func (queue) QueryRow(context.Context, string, ...any) pgx.Row {
	return failed(errors.ErrUnsupported).QueryRow()
}
