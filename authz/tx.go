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
// CopyFrom works as [DB.CopyFrom] does. If a statement such as COMMIT ends the
// transaction, later ones fail with [pgx.ErrTxClosed].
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

// begin starts a transaction, or inside one a savepoint, so that to roll back restores the earlier identity.
func (c *Client) begin(ctx context.Context, options pgx.TxOptions) (*transaction, error) {
	if c.tx != nil && options != (pgx.TxOptions{}) {
		return nil, fmt.Errorf("%w: a nested transaction takes no options", ErrInvalid)
	}
	e := &exchange{ctx: ctx, client: c, options: &options}
	if err := e.identify(true); err != nil {
		return nil, err
	}
	if c.tx != nil {
		return c.beginNested(e)
	}
	pooled, err := c.acquire(ctx)
	if err != nil {
		return nil, err
	}
	state := &transactionState{followed: true, pgxCommits: options.CommitQuery != ""}
	tx := &transaction{client: c, pooled: pooled, transactionState: state}
	e.conn = connectionOf(pooled.Conn())
	if err := tx.enter(e); err != nil {
		c.release(ctx, pooled)
		return nil, err
	}
	return tx, nil
}

func (c *Client) beginNested(e *exchange) (*transaction, error) {
	if err := c.tx.beFollowed(e.ctx); err != nil {
		return nil, err
	}
	tx, err := c.tx.savepoint(e.ctx)
	if err != nil {
		return nil, err
	}
	e.conn, e.inside = connectionOf(tx.Conn()), tx
	if err := tx.enter(e); err != nil {
		return nil, errors.Join(err, tx.Rollback(e.ctx))
	}
	return tx, nil
}

// enter sends the exchange that leaves a transaction with its identity, its mark and its plan token.
func (t *transaction) enter(e *exchange) error {
	var due bool
	t.caller = callerOrNobody(e.ctx)
	if t.planToken, due = e.knownPlanToken(); due {
		e.askPlanToken(&t.planToken)
	}
	if err := e.send().Close(); err != nil {
		return err
	}
	if e.inside == nil {
		t.Tx = e.begun
	}
	t.marked = t.hasMark()
	return nil
}

// RunAs makes tx act as the identity in ctx while fn runs, and then as before,
// however fn ends. If fn fails or panics, or ctx ends, what fn did in tx is undone.
// Triggers that are deferred to the commit run as the identity that tx has then.
//
// A Tx of [Client.WithTx] also gives the identity back when it rolls back. When it commits, its identity stays
// for the rest of the transaction, as does the one that such a client's DB sets.
func (c *Client) RunAs(ctx context.Context, tx pgx.Tx, fn func() error) error {
	inside := c.WithTx(tx)
	queries := db.New(inside.tx.plain())
	before, err := queries.CurrentIdentity(ctx)
	if err != nil {
		return err
	}
	if before.Principal == "" {
		return fmt.Errorf("%w: the transaction has no identity to go back to; "+
			"take it from Client.Tx or Client.Adopt", ErrInvalid)
	}
	defer func(outer acting) { inside.tx.acting = outer }(inside.tx.acting)
	return inside.Tx(ctx, func(pgx.Tx) error {
		err := fn()
		if err == nil && before.Across {
			err = queries.ActAcrossTenants(ctx, before.Principal)
		} else if err == nil {
			err = queries.ActAs(ctx, db.ActAsParams(Identity{before.Tenant, before.Principal, before.Credential}))
		}
		if err == nil && before.Request != "" {
			err = queries.SetRequest(ctx, before.Request)
		}
		if err == nil && c.role != "" {
			err = queries.SetRole(ctx, before.Role)
		}
		return err
	})
}

// Adopt makes the rest of the caller's own transaction act as the identity in
// ctx. It returns [ErrBypassesRLS] if the policies would not bind it. The result
// is the same transaction, with the CopyFrom and the errors of [Client.Tx].
//
// With [WithCache], each cached answer costs a poll for as long as the
// transaction is open, unless it is read-only.
func (c *Client) Adopt(ctx context.Context, tx pgx.Tx) (pgx.Tx, error) {
	adopted := c.wrap(tx)
	if err := c.adopt(ctx, textOnly{adopted.plain()}); err != nil {
		return nil, err
	}
	if err := adopted.enter(adopted.exchange(ctx)); err != nil {
		return nil, err
	}
	adopted.followed = true
	return adopted, nil
}

// AdoptSQL is [Client.Adopt] for a database/sql transaction on a driver of your own.
// Pass its errors through [Classify] to match them with [ErrDenied]. Package authzsql needs neither.
func (c *Client) AdoptSQL(ctx context.Context, tx *sql.Tx) error {
	conn := classified{conn: sqlTx{tx}}
	if identity, _ := IdentityFrom(ctx); !isASCII(identity.Tenant + identity.Principal + identity.Credential + requestFrom(ctx).encoded) {
		encodings, err := db.New(conn).Encodings(ctx)
		if err == nil {
			err = requireUTF8(encodings.Client, encodings.Server)
		}
		if err != nil {
			return err
		}
	}
	return c.adopt(ctx, conn)
}

func (c *Client) adopt(ctx context.Context, tx db.DBTX) error {
	if err := c.identify(ctx, tx, true); err != nil {
		return err
	}
	if err := vet(db.New(tx).Installation(ctx)); err != nil {
		return err
	}
	return c.follow(ctx, tx)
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
