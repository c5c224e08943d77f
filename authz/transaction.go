package authz

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// transaction is a pgx.Tx that has an identity.
type transaction struct {
	pgx.Tx
	client *Client
	*transactionState
}

// transactionState is shared by a transaction and its savepoints.
type transactionState struct {
	// wrote is whether it may have changed access.
	wrote bool
	// identity is who its statements are shaped for. If it is changed by hand, that costs only time.
	identity Identity
}

func (c *Client) wrap(ctx context.Context, tx pgx.Tx) *transaction {
	if wrapped, ok := tx.(*transaction); ok {
		return &transaction{Tx: wrapped.Tx, client: c, transactionState: wrapped.transactionState}
	}
	identity, _ := IdentityFrom(ctx)
	return &transaction{Tx: tx, client: c, transactionState: &transactionState{identity: identity}}
}

// prepare takes note of a statement, and returns it as it is to be sent.
func (t *transaction) prepare(ctx context.Context, sql string) (string, error) {
	t.wrote = t.wrote || (t.client.cache != nil && mayChangeAccess(sql))
	// What is read for someone else must not be kept under this identity.
	if strings.Contains(sql, "act_as") {
		t.identity = Identity{}
	}
	if t.identity.Principal == "" {
		return sql, nil
	}
	return t.client.shapes.apply(ctx, classified{t.Tx}, t.identity, sql, false)
}

// Conn gives access to statements that the transaction cannot see.
func (t *transaction) Conn() *pgx.Conn {
	t.wrote = true
	return t.Tx.Conn()
}

func (t *transaction) Begin(ctx context.Context) (pgx.Tx, error) {
	nested, err := t.Tx.Begin(ctx)
	if err != nil {
		return nil, err
	}
	return &transaction{Tx: nested, client: t.client, transactionState: t.transactionState}, nil
}

func (t *transaction) Commit(ctx context.Context) error {
	if t.wrote {
		defer t.client.noteCommit()
	}
	return Classify(t.Tx.Commit(ctx))
}

func (t *transaction) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	t.wrote = true
	sql, err := t.prepare(ctx, sql)
	if err != nil {
		return pgconn.CommandTag{}, err
	}
	return classified{t.Tx}.Exec(ctx, sql, args...)
}

func (t *transaction) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	sql, err := t.prepare(ctx, sql)
	if err != nil {
		return failed(err).Query()
	}
	return classified{t.Tx}.Query(ctx, sql, args...)
}

func (t *transaction) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	sql, err := t.prepare(ctx, sql)
	if err != nil {
		return failed(err).QueryRow()
	}
	return classified{t.Tx}.QueryRow(ctx, sql, args...)
}

func (t *transaction) SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults {
	prepared := *batch
	prepared.QueuedQueries = slices.Clone(batch.QueuedQueries)
	if err := rewrite(prepared.QueuedQueries, func(sql string) (string, error) { return t.prepare(ctx, sql) }); err != nil {
		return failed(err)
	}
	return classifiedBatch{t.Tx.SendBatch(ctx, &prepared)}
}

func (t *transaction) CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, source pgx.CopyFromSource) (int64, error) {
	var count int64
	err := pgx.BeginFunc(ctx, t, func(savepoint pgx.Tx) (err error) {
		count, err = insertAll(ctx, savepoint, table, columns, source)
		return err
	})
	if err != nil {
		return 0, err
	}
	return count, nil
}
