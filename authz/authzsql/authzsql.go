// Package authzsql runs database/sql, and so GORM, sqlx, bun, ent and sqlc's
// database/sql output, as the identity in each context.
//
//	db := authzsql.OpenDB(client)
//	rows, err := db.QueryContext(ctx, "SELECT name FROM miners")
package authzsql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/lib/session"
)

// OpenDB returns a handle whose statements and transactions act as the identity
// in their context, as those of [authz.Client.DB] and [authz.Client.Tx] do.
//
// With no identity they return [authz.ErrNoIdentity], so use the methods that take a
// context. Ping and Prepare need none. Inside a transaction, a statement whose context
// has no identity acts as the transaction's. Errors match [authz.ErrDenied] and the
// rest, and values scan as they do with pgx's stdlib driver.
//
// The handle borrows a connection from the client's pool for each statement,
// transaction or [sql.Conn], and keeps none while idle. Closing it leaves the pool open.
//
// A BEGIN given to Exec is [authz.ErrInvalid]. SET TRANSACTION ISOLATION LEVEL fails with 25001, since the
// statement that sets the identity has run by then. Prepare sends nothing, so a mistake in the SQL shows when
// it first runs. [authz.AcrossTenants] is part of the identity: a statement whose context is in one tenant
// acts there, however its transaction began. From Go 1.27, arrays scan into slices.
func OpenDB(client *authz.Client) *sql.DB { return sql.OpenDB(connector{client}) }

// connector is also the driver.
type connector struct{ client *authz.Client }

func (c connector) Connect(context.Context) (driver.Conn, error) {
	if c.client == nil {
		return nil, fmt.Errorf("%w: the client is nil", authz.ErrInvalid)
	}
	return &conn{session: session.Open(c.client, sendQuery)}, nil
}

func (c connector) Driver() driver.Driver { return c }

func (c connector) Open(string) (driver.Conn, error) { return c.Connect(context.Background()) }
