package drivers

import (
	"context"
	"database/sql"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/tests/drivers/store"
)

type sqlcLanes struct {
	db      *sql.DB
	queries *store.Queries
}

func (s sqlcLanes) ids(ctx context.Context) ([]int64, error) { return s.queries.LaneIDs(ctx) }

func (s sqlcLanes) add(ctx context.Context, id, shop int64) error {
	_, err := s.queries.AddLane(ctx, store.AddLaneParams{ID: id, ShopID: shop})
	return err
}

func (s sqlcLanes) transaction(ctx context.Context, fn func(lanes) error) error {
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	return finish(tx, fn(sqlcLanes{queries: s.queries.WithTx(tx)}))
}

func TestSqlc(t *testing.T) {
	s := newShop(t)
	s.exercise(t, sqlcLanes{s.sql, store.New(s.sql)})
}

func TestSqlcWithQueriesPreparedAtStartUp(t *testing.T) {
	s := newShop(t)
	queries, err := store.Prepare(t.Context(), s.sql)
	require.NoError(t, err)
	defer queries.Close()
	s.exercise(t, sqlcLanes{s.sql, queries})
}
