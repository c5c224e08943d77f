package drivers

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/postern-authz/postern/authz"
)

type lane struct {
	ID     int64 `bun:",pk"`
	ShopID int64
	Note   string
}

type gormLanes struct{ db *gorm.DB }

func (g gormLanes) ids(ctx context.Context) (ids []int64, err error) {
	var found []lane
	err = g.db.WithContext(ctx).Find(&found).Error
	for _, lane := range found {
		ids = append(ids, lane.ID)
	}
	return ids, err
}

func (g gormLanes) idsWhere(ctx context.Context, filter authz.Filter) (ids []int64, err error) {
	err = g.db.WithContext(ctx).Model(&lane{}).Where("id > ?", 0).Where(filter.SQL, filter.Args...).Pluck("id", &ids).Error
	return ids, err
}

func (g gormLanes) add(ctx context.Context, id, shop int64) error {
	return g.db.WithContext(ctx).Create(&lane{ID: id, ShopID: shop}).Error
}

func (g gormLanes) transaction(ctx context.Context, fn func(lanes) error) error {
	return g.db.WithContext(ctx).Transaction(func(tx *gorm.DB) error { return fn(gormLanes{tx}) })
}

func TestGORM(t *testing.T) {
	t.Parallel()
	for _, prepare := range []bool{false, true} {
		t.Run(fmt.Sprint("PrepareStmt ", prepare), func(t *testing.T) {
			s := newShop(t)
			db, err := gorm.Open(postgres.New(postgres.Config{Conn: s.sql}), &gorm.Config{PrepareStmt: prepare, Logger: logger.Discard})
			require.NoError(t, err)
			s.exercise(t, gormLanes{db})

			// GORM makes a savepoint of a nested transaction.
			bo := as(t, "bo")
			require.NoError(t, gormLanes{db}.transaction(bo, func(tx lanes) error {
				require.ErrorIs(t, tx.transaction(bo, func(nested lanes) error { return nested.add(bo, 8, 2) }), authz.ErrDenied)
				return tx.add(bo, 8, 1)
			}))
			require.EqualValues(t, 1, db.WithContext(bo).Where("id > ?", 0).Delete(&lane{}).RowsAffected)
		})
	}
}
