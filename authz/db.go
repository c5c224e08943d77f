package authz

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/internal/lib/session"
)

// DB runs each statement as the identity in its context. It is what sqlc's
// generated code calls DBTX.
//
// The identity and the statement travel as one batch, in one round trip and one
// transaction, so nothing stays on the connection. The statement cannot outlast that
// transaction: a procedure that commits fails. A call holds one statement, and runs
// in the pool's query mode with pgx's own result formats.
//
// # Round trips
//
// An identity's first statement, or its first after a minute's rest, follows a round trip that asks for its
// plan token. [Client.Tx] asks as it begins. A statement's own round trip asks again once the token is a second
// old and has been used eight times, or is 30 seconds old. There is no token unless the pool's mode is
// cache_statement, nor for the name of a statement that you prepared. If such a name holds a space, prepare it
// in AfterConnect or in a transaction from the client, which takes any other text with a space for SQL.
// After a call of authz.act_as by hand, the token stays the earlier caller's: use [Client.RunAs].
//
// As with any pgx batch, a statement that fails is prepared again, with the identity's, in two more round trips,
// and an argument that pgx cannot encode closes the connection. After you change the columns that a prepared
// statement returns, it fails with SQLSTATE 0A000, at most once on each connection.
//
// A pgx QueryTracer sees each statement with its arguments, tag and error. One that is also a BatchTracer sees
// it once, with its token, in a batch with Postern's own statements.
//
// # Statements that end a transaction
//
// One that starts with SELECT, INSERT, UPDATE, DELETE, MERGE, WITH, VALUES or TABLE cannot. DB puts any other
// between BEGIN and COMMIT.
//
//   - A CALL or DO that commits or rolls back fails with SQLSTATE 2D000, and changes nothing.
//   - A batch with COMMIT, ROLLBACK or the like is [ErrInvalid], and changes nothing unless a CLOSE ALL comes
//     before the COMMIT. Savepoints work, and BEGIN does nothing.
//   - The server refuses several statements in one string. Under simple_protocol, a string with a semicolon
//     inside it takes one more round trip, to ask.
//   - In [Client.Tx] or an adopted transaction, COMMIT, ROLLBACK and PREPARE TRANSACTION take effect. The rest of
//     that batch is [ErrInvalid], and later calls are pgx.ErrTxClosed. To notice, the client sets
//     default_transaction_read_only for the length of a transaction, which does not make that one read-only.
//
// The client cannot stop what follows a COMMIT in one string given to a transaction's Exec, or what is sent
// through its Conn. That runs as the login, with no identity.
type DB struct {
	client *Client
	// anonymous sends the role alone, ahead of Postern's own statements.
	anonymous bool
	// sendQuery, if set, sends the batches of Query.
	sendQuery session.Sender
}

// DB returns a handle whose queries are filtered by row-level security.
// With no identity in the context, each returns [ErrNoIdentity].
func (c *Client) DB() *DB { return &DB{client: c} }

// Exec runs a statement.
func (d *DB) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	results := d.send(ctx, nil, statement(sql, args))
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
	results := d.send(ctx, d.sendQuery, statement(sql, args))
	rows, err := results.Query()
	owner := &batchRows{Rows: rows, results: results}
	if err != nil {
		owner.Close()
	}
	return owner, err
}

// QueryRow runs a query that returns at most one row.
func (d *DB) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	rows, _ := d.Query(ctx, sql, args...)
	return firstRow{rows}
}

// SendBatch runs a batch in one transaction. A batch that ends that transaction, or
// was given one by BeginTx, is [ErrInvalid], and changes nothing: use [Client.Tx].
func (d *DB) SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults {
	if beginsTransaction(batch) {
		return pgx.FailedBatchResults(batch, errBatchBegins)
	}
	return d.send(ctx, nil, batch.QueuedQueries...)
}

var errBatchBegins = fmt.Errorf("%w: a batch cannot begin a transaction here; use Client.Tx", ErrInvalid)

func beginsTransaction(batch *pgx.Batch) bool { return pgx.FailedBatchResults(batch, nil).Tx() != nil }

// CopyFrom inserts many rows, all or none. PostgreSQL refuses COPY under
// row-level security, so it sends INSERT statements, which the policies check.
// It stores the values that pgx's own CopyFrom would.
//
// Text that pgx cannot read is left to the server. A statement takes about 16 MiB of rows, or 256 MiB if the
// table has a foreign key to itself. A row may refer to a later one in the same statement. For a larger load,
// make the key DEFERRABLE INITIALLY DEFERRED.
func (d *DB) CopyFrom(
	ctx context.Context, table pgx.Identifier, columns []string, source pgx.CopyFromSource,
) (int64, error) {
	tx, err := d.client.begin(ctx, pgx.TxOptions{})
	if err != nil {
		return 0, Classify(err)
	}
	return tx.load(ctx, table, columns, source)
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
