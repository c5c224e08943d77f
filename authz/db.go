package authz

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/internal/lib/bulk"
)

// DB runs each statement as the identity in its context. It is what sqlc's
// generated code calls DBTX.
//
// The identity and the statement travel as one batch, in one round trip and one
// transaction, so nothing stays on the connection. The statement cannot outlast that
// transaction: a procedure that commits fails. A call holds one statement, and runs
// in the pool's query mode with pgx's own result formats.
type DB struct {
	client *Client
	// anonymous sends the role alone, ahead of Postern's own statements.
	anonymous bool
	// formats, if set, replace pgx's own result formats.
	formats pgx.QueryResultFormatsByOID
}

// DB returns a handle whose queries are filtered by row-level security.
// With no identity in the context, each returns [ErrNoIdentity].
func (c *Client) DB() *DB { return &DB{client: c} }

// Exec runs a statement.
func (d *DB) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	results := d.send(ctx, statement(sql, args))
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
	return openRows(d.send(ctx, statement(sql, args)))
}

// QueryRow runs a query that returns at most one row.
func (d *DB) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	results := d.send(ctx, statement(sql, args))
	return rowFunc(func(dest ...any) error { return scanRow(results, dest) })
}

// SendBatch runs a batch in one transaction. A batch that ends that transaction, or
// was given one by BeginTx, is [ErrInvalid], and changes nothing: use [Client.Tx].
func (d *DB) SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults {
	if beginsTransaction(batch) {
		return pgx.FailedBatchResults(batch, errBatchBegins)
	}
	return d.send(ctx, batch.QueuedQueries...)
}

var errBatchBegins = fmt.Errorf("%w: a batch cannot begin a transaction here; use Client.Tx", ErrInvalid)

func beginsTransaction(batch *pgx.Batch) bool { return pgx.FailedBatchResults(batch, nil).Tx() != nil }

// CopyFrom inserts many rows, all or none. PostgreSQL refuses COPY under
// row-level security, so it sends INSERT statements, which the policies check.
// It stores the values that pgx's own CopyFrom would.
func (d *DB) CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	return d.client.copyFrom(ctx, func(fn func(pgx.Tx) error) error { return d.client.Tx(ctx, fn) }, table, columns, source)
}

// copyFrom loads the rows in the transaction or the savepoint that atomically makes.
func (c *Client) copyFrom(
	ctx context.Context, atomically func(func(pgx.Tx) error) error, table pgx.Identifier, columns []string, source pgx.CopyFromSource,
) (count int64, err error) {
	err = atomically(func(tx pgx.Tx) (err error) {
		count, err = bulk.Insert(ctx, c.wrap(tx).plain(), c.tracers.all, table, columns, source)
		if _, ok := errors.AsType[bulk.InputError](err); ok {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
		return err
	})
	if err != nil {
		return 0, Classify(err)
	}
	return count, nil
}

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
