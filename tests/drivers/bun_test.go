package drivers

import (
	"context"
	"testing"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"

	"github.com/postern-authz/postern/authz"
)

type bunLanes struct{ db bun.IDB }

func (b bunLanes) ids(ctx context.Context) (ids []int64, err error) {
	err = b.db.NewSelect().Model((*lane)(nil)).Column("id").Scan(ctx, &ids)
	return ids, err
}

func (b bunLanes) idsWhere(ctx context.Context, filter authz.Filter) (ids []int64, err error) {
	err = b.db.NewSelect().Table("lanes").Column("id").Where("id > ?", 0).Where(filter.SQL, filter.Args...).Scan(ctx, &ids)
	return ids, err
}

func (b bunLanes) add(ctx context.Context, id, shop int64) error {
	_, err := b.db.NewInsert().Model(&lane{ID: id, ShopID: shop}).Exec(ctx)
	return err
}

func (b bunLanes) transaction(ctx context.Context, fn func(lanes) error) error {
	return b.db.RunInTx(ctx, nil, func(_ context.Context, tx bun.Tx) error { return fn(bunLanes{tx}) })
}

func TestBun(t *testing.T) {
	s := newShop(t)
	s.exercise(t, bunLanes{bun.NewDB(s.sql, pgdialect.New())})
}
