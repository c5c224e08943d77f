package drivers

import (
	"context"
	"database/sql"
	"database/sql/driver"
	_ "embed"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authzsql"
	"github.com/postern-authz/postern/authz/authztest"
)

var (
	//go:embed testdata/tables.sql
	tables string
	//go:embed testdata/model.yaml
	model string
)

// shop has three lanes. Lee may use lane 1. Bo may use both of shop 1, and close lane 2.
type shop struct {
	*authztest.DB
	client *authz.Client
	sql    *sql.DB
}

func newShop(t *testing.T) shop {
	t.Helper()
	t.Parallel()
	s := shop{DB: authztest.New(t)}
	_, err := s.Owner.Exec(t.Context(), tables)
	require.NoError(t, err)
	s.Apply(t, model)
	_, err = s.Owner.Exec(t.Context(), `SELECT authz.assign('1', 'user:lee', 'runner', 'lane:1'),
		authz.assign('1', 'user:bo', 'runner'), authz.assign('1', 'user:bo', 'closer', 'lane:2')`)
	require.NoError(t, err)
	s.client, err = authz.New(t.Context(), s.App)
	require.NoError(t, err)
	t.Cleanup(s.client.Close)
	s.sql = authzsql.OpenDB(s.client)
	t.Cleanup(func() { require.NoError(t, s.sql.Close()) })
	return s
}

func as(t *testing.T, user string) context.Context {
	return authz.WithIdentity(t.Context(), authz.Identity{Tenant: "1", Principal: "user:" + user})
}

// lanes is the table as one library reaches it.
type lanes interface {
	ids(ctx context.Context) ([]int64, error)
	add(ctx context.Context, id, shop int64) error
	// transaction commits unless fn fails.
	transaction(ctx context.Context, fn func(lanes) error) error
}

// filtered is a library that takes a condition with ? placeholders.
type filtered interface {
	idsWhere(ctx context.Context, filter authz.Filter) ([]int64, error)
}

// exercise holds every library to the same story.
func (s shop) exercise(t *testing.T, table lanes) {
	lee, bo := as(t, "lee"), as(t, "bo")
	sees := func(ctx context.Context, table lanes, want ...int64) {
		t.Helper()
		got, err := table.ids(ctx)
		require.NoError(t, err)
		require.ElementsMatch(t, want, got)
	}
	for range 2 {
		sees(lee, table, 1)
		sees(bo, table, 1, 2)
		sees(as(t, "stranger"), table)
	}

	_, err := table.ids(t.Context())
	require.ErrorIs(t, err, authz.ErrNoIdentity)
	require.ErrorIs(t, table.add(t.Context(), 4, 1), authz.ErrNoIdentity)
	require.ErrorIs(t, table.transaction(t.Context(), func(lanes) error { return nil }), authz.ErrNoIdentity)
	require.ErrorIs(t, table.add(lee, 4, 1), authz.ErrDenied)
	require.NoError(t, table.add(bo, 4, 1))

	require.ErrorIs(t, table.transaction(bo, func(tx lanes) error {
		require.NoError(t, tx.add(bo, 5, 1))
		sees(bo, tx, 1, 2, 4, 5)
		sees(lee, tx, 1)
		return tx.add(bo, 6, 2)
	}), authz.ErrDenied)
	require.NoError(t, table.transaction(bo, func(tx lanes) error { return tx.add(bo, 7, 1) }))
	sees(bo, table, 1, 2, 4, 7)

	if table, ok := table.(filtered); ok {
		for ctx, want := range map[context.Context][]int64{bo: {2}, lee: nil} {
			filter, err := s.client.Filter(ctx, "lane", "lane:close", authz.FilterQuestionMarks())
			require.NoError(t, err)
			got, err := table.idsWhere(ctx, filter)
			require.NoError(t, err)
			require.ElementsMatch(t, want, got)
		}
	}
	require.Zero(t, s.App.Stat().AcquiredConns())
}

// finish ends a transaction by how its work went.
func finish(tx driver.Tx, err error) error {
	if err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}
