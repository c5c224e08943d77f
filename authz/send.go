package authz

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
)

// This file is the one way by which DB sends anything. On the pool, a round trip holds:
//
//	BEGIN                  so that a procedure can neither commit nor roll back
//	SetRole                with WithAppRole
//	ActAs
//	ForbidCommit           for several statements, so that none can commit the earlier ones
//	the statements         with RequireMark after each of several, so that none follows a ROLLBACK
//	AllowCommit            for several statements
//	HasWritten             with WithCache
//	COMMIT                 which runs deferred triggers while the identity holds
//
// In the caller's transaction it holds only the role, the identity and the statements.

// Values of pgconn's TxStatus.
const (
	txIdle   = 'I'
	txFailed = 'E'
)

// send returns the results of the statements. Closing them releases the connection.
func (d *DB) send(ctx context.Context, canRepeat bool, statements ...*pgx.QueuedQuery) pgx.BatchResults {
	send := d.sendOnPool
	if d.client.tx != nil {
		send = d.sendInTransaction
	}
	results, err := send(ctx, &exchange{tracers: d.client.tracers, role: d.client.role}, canRepeat, statements)
	if err != nil {
		return failed(Classify(err))
	}
	return results
}

func (d *DB) sendOnPool(ctx context.Context, e *exchange, canRepeat bool, statements []*pgx.QueuedQuery) (pgx.BatchResults, error) {
	c, own, several := d.client, e.own(), len(statements) > 1
	// Postern's own statements end no transaction and change no access.
	explicit := !d.anonymous
	mayHaveWritten := explicit && c.cache != nil

	// To queue a statement cannot fail.
	if explicit {
		_ = own.Begin(ctx)
	}
	identity, err := d.identify(ctx, e, several)
	if err != nil {
		return nil, err
	}
	if several {
		_ = own.ForbidCommit(ctx)
	}
	if err := e.add(ctx, statements, d.shape(ctx, identity, canRepeat)); err != nil {
		return nil, err
	}
	if several {
		_, _ = own.RequireMark(ctx, e.role), own.AllowCommit(ctx)
	}
	if mayHaveWritten {
		askIfWritten(ctx, &e.batch, &mayHaveWritten)
	}
	if explicit {
		_ = own.Commit(ctx)
	}

	conn, err := c.pool.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	if err := requireSingle(ctx, conn.Conn(), nil, statements); err != nil {
		conn.Release()
		return nil, err
	}
	e.finish = func() {
		// If the answer was lost, only a transaction that has failed is known to have changed nothing.
		if mayHaveWritten && conn.Conn().PgConn().TxStatus() != txFailed {
			c.noteCommit()
		}
		release(ctx, conn)
	}
	return e.send(ctx, conn), nil
}

func (d *DB) sendInTransaction(ctx context.Context, e *exchange, canRepeat bool, statements []*pgx.QueuedQuery) (pgx.BatchResults, error) {
	t := d.client.tx
	identity, err := d.identify(ctx, e, len(statements) > 1)
	if err != nil {
		return nil, err
	}
	if err := t.usable(ctx); err != nil {
		return nil, err
	}
	if err := e.add(ctx, statements, d.shape(ctx, identity, canRepeat)); err != nil {
		return nil, err
	}
	if !d.anonymous {
		t.shapedFor = Identity{}
		if err := t.beFollowed(ctx); err != nil {
			return nil, err
		}
	}
	if err := requireSingle(ctx, t.Conn(), t.Tx, statements); err != nil {
		return nil, err
	}
	return e.send(ctx, t.Tx), nil
}

func (d *DB) identify(ctx context.Context, e *exchange, mark bool) (Identity, error) {
	if d.anonymous {
		return Identity{}, e.own().SetRole(ctx, d.client.role)
	}
	return d.client.identify(ctx, textOnly{queue{&e.batch}}, mark)
}

// identify gives a transaction the role and the identity in ctx, and the marks by which its end shows if asked.
func (c *Client) identify(ctx context.Context, conn db.DBTX, mark bool) (Identity, error) {
	identity, err := requireIdentity(ctx)
	queries := db.New(conn)
	if err == nil && c.role != "" {
		err = queries.SetRole(ctx, c.role)
	}
	switch {
	case err != nil:
		return Identity{}, err
	case mark:
		return identity, queries.ActAsAndMark(ctx, db.ActAsAndMarkParams(identity))
	}
	return identity, queries.ActAs(ctx, db.ActAsParams(identity))
}

// requireSingle refuses several statements in one string, as the server does in every
// query mode but the simple protocol. Nothing could stop the second from following a
// ROLLBACK. Only a string with a semicolon inside it can hold several, and the server judges those.
func requireSingle(ctx context.Context, conn *pgx.Conn, tx pgx.Tx, statements []*pgx.QueuedQuery) error {
	for _, statement := range statements {
		if !strings.Contains(strings.TrimRight(statement.SQL, "; \t\r\n"), ";") {
			continue
		}
		if conn.Config().DefaultQueryExecMode != pgx.QueryExecModeSimpleProtocol {
			return nil
		}
		if err := checkSyntax(ctx, conn, tx, statement); err != nil {
			return err
		}
	}
	return nil
}

func checkSyntax(ctx context.Context, conn *pgx.Conn, tx pgx.Tx, statement *pgx.QueuedQuery) (err error) {
	sql := statement.SQL
	if len(statement.Arguments) > 0 {
		if rewriter, ok := statement.Arguments[0].(pgx.QueryRewriter); ok {
			if sql, _, err = rewriter.RewriteQuery(ctx, conn, sql, statement.Arguments[1:]); err != nil {
				return err
			}
		}
	}
	if tx != nil {
		savepoint, err := tx.Begin(ctx)
		if err != nil {
			return err
		}
		defer savepoint.Rollback(ctx)
	}
	_, err = conn.PgConn().Prepare(ctx, "", sql, nil)
	cause, answered := errors.AsType[*pgconn.PgError](err)
	switch {
	case !answered:
		return err
	case cause.Code == "42601": // syntax_error
		return fmt.Errorf("%w: a call holds one statement: %w", ErrInvalid, err)
	}
	// The server counts the statements before it looks at names and types.
	return nil
}

// release gives a connection back with no transaction open, or the pool would discard it.
func release(ctx context.Context, conn *pgxpool.Conn) {
	if raw := conn.Conn().PgConn(); raw.TxStatus() != txIdle {
		ctx, cancel := outliving(ctx)
		defer cancel()
		_ = raw.Exec(ctx, "ROLLBACK").Close() // If it fails, the pool does discard it.
	}
	conn.Release()
}

// cleanupGrace is how long undoing may go on after the caller's context has ended.
const cleanupGrace = 5 * time.Second

// outliving returns a context for what must be undone even if ctx has ended.
func outliving(ctx context.Context) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(cleanupGrace, cancel) })
	return longer, func() {
		stop()
		cancel()
	}
}
