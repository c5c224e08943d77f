package drivers

import (
	"context"
	"testing"

	"entgo.io/ent/dialect"
	entsql "entgo.io/ent/dialect/sql"

	"github.com/postern-authz/postern/tests/drivers/ent"
)

type entLanes struct{ client *ent.Client }

func (e entLanes) ids(ctx context.Context) ([]int64, error) { return e.client.Lane.Query().IDs(ctx) }

func (e entLanes) add(ctx context.Context, id, shop int64) error {
	return e.client.Lane.Create().SetID(id).SetShopID(shop).Exec(ctx)
}

func (e entLanes) transaction(ctx context.Context, fn func(lanes) error) error {
	tx, err := e.client.Tx(ctx)
	if err != nil {
		return err
	}
	return finish(tx, fn(entLanes{tx.Client()}))
}

func TestEnt(t *testing.T) {
	s := newShop(t)
	s.exercise(t, entLanes{ent.NewClient(ent.Driver(entsql.OpenDB(dialect.Postgres, s.sql)))})
}
