package authz

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/db"
)

// Tx runs fn in a transaction that acts as the identity in ctx. It commits if
// fn returns nil, and rolls back if fn fails or panics. The transaction's
// CopyFrom works as [DB.CopyFrom] does.
func (c *Client) Tx(ctx context.Context, fn func(tx pgx.Tx) error) error {
	return c.TxWithOptions(ctx, pgx.TxOptions{}, fn)
}

// TxWithOptions is [Client.Tx] with an isolation level or an access mode.
func (c *Client) TxWithOptions(ctx context.Context, options pgx.TxOptions, fn func(tx pgx.Tx) error) error {
	tx, err := c.begin(ctx, options)
	if err != nil {
		return Classify(err)
	}
	defer tx.Rollback(ctx)
	if err := fn(tx); err != nil {
		return Classify(err)
	}
	return tx.Commit(ctx)
}

func (c *Client) begin(ctx context.Context, options pgx.TxOptions) (pgx.Tx, error) {
	batch := &pgx.Batch{}
	if !c.inTx {
		batch.BeginTx(options)
	} else if options != (pgx.TxOptions{}) {
		return nil, fmt.Errorf("%w: a nested transaction takes no options", ErrInvalid)
	}
	if err := c.identify(ctx, queue{batch}); err != nil {
		return nil, err
	}

	results := c.conn.SendBatch(ctx, batch)
	tx, err := results.Tx(), results.Close()
	if err == nil && c.inTx {
		tx, err = c.conn.Begin(ctx)
	}
	if err != nil {
		if tx != nil {
			tx.Rollback(ctx)
		}
		return nil, err
	}
	return c.wrap(ctx, tx), nil
}

// Adopt makes the rest of the caller's own transaction act as the identity in
// ctx. It returns [ErrBypassesRLS] if the policies would not bind it. The result
// is the same transaction, with the CopyFrom and the errors of [Client.Tx].
//
// With [WithCache], each cached answer costs a poll for as long as the
// transaction is open, unless it is read-only.
func (c *Client) Adopt(ctx context.Context, tx pgx.Tx) (pgx.Tx, error) {
	if err := c.adopt(ctx, tx); err != nil {
		return nil, err
	}
	return c.wrap(ctx, tx), nil
}

// AdoptSQL is [Client.Adopt] for a database/sql transaction. Pass that
// transaction's errors through [Classify] to match them with [ErrDenied].
func (c *Client) AdoptSQL(ctx context.Context, tx *sql.Tx) error {
	return c.adopt(ctx, sqlTx{tx: tx})
}

func (c *Client) adopt(ctx context.Context, tx db.DBTX) error {
	if err := c.identify(ctx, classified{tx}); err != nil {
		return err
	}
	if err := vet(db.New(tx).Installation(ctx)); err != nil || c.cache == nil {
		return err
	}
	// The caller may commit without the client's knowledge. By the id, polls tell when.
	id, err := db.New(classified{tx}).TransactionID(ctx)
	if id > 0 {
		c.cache.feed.writes.adopt(uint64(id))
	}
	return err
}

// sqlTx runs the generated statements that adopt needs on database/sql.
type sqlTx struct{ tx *sql.Tx }

func (s sqlTx) Exec(ctx context.Context, query string, args ...any) (pgconn.CommandTag, error) {
	_, err := s.tx.ExecContext(ctx, query, args...)
	return pgconn.CommandTag{}, err
}

func (s sqlTx) QueryRow(ctx context.Context, query string, args ...any) pgx.Row {
	return s.tx.QueryRowContext(ctx, query, args...)
}

func (sqlTx) Query(context.Context, string, ...any) (pgx.Rows, error) {
	return nil, errors.ErrUnsupported
}
