package drivers

import (
	"database/sql"
	"fmt"
	"testing"

	"github.com/lib/pq"
	"github.com/stretchr/testify/require"
	"github.com/uptrace/bun/driver/pgdriver"

	"github.com/postern-authz/postern/authz"
)

func TestAnotherDriversTransactionIsAdoptedAndItsErrorsClassified(t *testing.T) {
	s := newShop(t)
	libpq, err := pq.NewConnector(s.AppURL)
	require.NoError(t, err)
	for name, db := range map[string]*sql.DB{
		"lib/pq":   sql.OpenDB(libpq),
		"pgdriver": sql.OpenDB(pgdriver.NewConnector(pgdriver.WithDSN(s.AppURL))),
	} {
		tx, err := db.Begin()
		require.NoError(t, err, name)
		require.NoError(t, s.client.AdoptSQL(as(t, "lee"), tx), name)
		var count int
		require.NoError(t, tx.QueryRow("SELECT count(*) FROM lanes").Scan(&count), name)
		require.Equal(t, 1, count, name)

		_, err = tx.Exec("INSERT INTO lanes VALUES (9, 2)")
		require.NotErrorIs(t, err, authz.ErrDenied, name)
		require.ErrorIs(t, authz.Classify(fmt.Errorf("add a lane: %w", err)), authz.ErrDenied, name)
		require.NoError(t, tx.Rollback(), name)
		require.NoError(t, db.Close(), name)
	}
}
