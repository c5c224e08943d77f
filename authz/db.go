package authz

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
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
	// unshaped sends statements as they are.
	unshaped bool
}

// DB returns a handle whose queries are filtered by row-level security.
// With no identity in the context, each returns [ErrNoIdentity].
func (c *Client) DB() *DB { return &DB{client: c} }

// Exec runs a statement.
func (d *DB) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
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
	return isMisfit(err) && d.client.tx == nil
}

// SendBatch runs a batch in one transaction. A batch that begins or ends a
// transaction is [ErrInvalid], and changes nothing: use [Client.Tx].
func (d *DB) SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults {
	if slices.ContainsFunc(batch.QueuedQueries, beginsTransaction) {
		return pgx.FailedBatchResults(batch, fmt.Errorf("%w: a batch cannot begin a transaction here; use Client.Tx", ErrInvalid))
	}
	return d.send(ctx, false, batch.QueuedQueries...)
}

// CopyFrom inserts many rows, all or none. PostgreSQL refuses COPY under
// row-level security, so it sends INSERT statements, which the policies check.
// It stores the values that pgx's own CopyFrom would.
func (d *DB) CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	var count int64
	err := d.client.Tx(ctx, func(tx pgx.Tx) (err error) {
		count, err = d.client.insertAll(ctx, tx, table, columns, source)
		return err
	})
	if err != nil {
		return 0, err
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

// shape returns the text to send for each statement.
func (d *DB) shape(ctx context.Context, identity Identity, canRepeat bool) func(sql string) (string, error) {
	return func(sql string) (string, error) {
		if d.unshaped {
			return sql, nil
		}
		// After an error, a transaction can repeat nothing.
		return d.client.shapes.apply(ctx, &DB{client: d.client, unshaped: true}, identity, sql, canRepeat && d.client.tx == nil)
	}
}
