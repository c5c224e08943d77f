package authzsql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/lib/session"
)

var errBeginByHand = fmt.Errorf("%w: each statement has a transaction of its own; begin a longer one with BeginTx", authz.ErrInvalid)

// conn holds one of the pool's connections only while database/sql has it in use.
type conn struct {
	session session.Session
	// tx is nil outside a transaction.
	tx *tx
}

// IsValid is called whenever database/sql has finished with the connection.
func (c *conn) IsValid() bool {
	c.session.Release()
	return true
}

func (c *conn) Close() error {
	c.session.Release()
	return nil
}

func (c *conn) Ping(ctx context.Context) error { return c.session.Ping(ctx) }

// CheckNamedValue leaves every argument to pgx.
func (*conn) CheckNamedValue(*driver.NamedValue) error { return nil }

// route returns where a statement goes, with its context and arguments.
func (c *conn) route(ctx context.Context, named []driver.NamedValue) (db.DBTX, context.Context, []any) {
	args := make([]any, len(named))
	for i, arg := range named {
		args[i] = arg.Value
	}
	if c.tx == nil {
		return c.session.DB(nil), ctx, args
	}
	target, ctx := c.tx.route(ctx)
	return target, ctx, args
}

func (c *conn) ExecContext(ctx context.Context, query string, named []driver.NamedValue) (driver.Result, error) {
	target, ctx, args := c.route(ctx, named)
	tag, err := target.Exec(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	// Or the caller would take the statements that follow for ones that a ROLLBACK can undo.
	if c.tx == nil && (tag.String() == "BEGIN" || tag.String() == "START TRANSACTION") {
		return nil, errBeginByHand
	}
	return driver.RowsAffected(tag.RowsAffected()), nil
}

func (c *conn) QueryContext(ctx context.Context, query string, named []driver.NamedValue) (driver.Rows, error) {
	target, ctx, args := c.route(ctx, named)
	found, err := target.Query(ctx, query, append([]any{resultFormats}, args...)...)
	if err != nil {
		return nil, err
	}
	return openRows(found)
}

// Prepare sends nothing. The statement is prepared when it runs, for that kind of caller.
func (c *conn) Prepare(query string) (driver.Stmt, error) { return statement{c, query}, nil }

type statement struct {
	conn  *conn
	query string
}

func (s statement) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.conn.ExecContext(ctx, s.query, args)
}

func (s statement) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.conn.QueryContext(ctx, s.query, args)
}

// NumInput leaves the counting of arguments to pgx.
func (statement) NumInput() int { return -1 }

func (statement) Close() error { return nil }

// database/sql calls these three only on a driver that lacks the forms with a context.

func (statement) Exec([]driver.Value) (driver.Result, error) { return nil, errors.ErrUnsupported }

func (statement) Query([]driver.Value) (driver.Rows, error) { return nil, errors.ErrUnsupported }

func (*conn) Begin() (driver.Tx, error) { return nil, errors.ErrUnsupported }
