package drivers

import (
	"context"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/postern-authz/postern/authz"
)

type sqlxLanes struct {
	db   *sqlx.DB
	conn sqlx.ExtContext
}

func (x sqlxLanes) ids(ctx context.Context) ([]int64, error) {
	return x.idsWhere(ctx, authz.Filter{SQL: "TRUE"})
}

func (x sqlxLanes) idsWhere(ctx context.Context, filter authz.Filter) (ids []int64, err error) {
	query := x.conn.Rebind("SELECT id FROM lanes WHERE id > ? AND " + filter.SQL)
	err = sqlx.SelectContext(ctx, x.conn, &ids, query, append([]any{0}, filter.Args...)...)
	return ids, err
}

func (x sqlxLanes) add(ctx context.Context, id, shop int64) error {
	_, err := sqlx.NamedExecContext(ctx, x.conn, "INSERT INTO lanes (id, shop_id) VALUES (:id, :shopid)", lane{ID: id, ShopID: shop})
	return err
}

func (x sqlxLanes) transaction(ctx context.Context, fn func(lanes) error) error {
	tx, err := x.db.BeginTxx(ctx, nil)
	if err != nil {
		return err
	}
	return finish(tx, fn(sqlxLanes{conn: tx}))
}

func TestSqlx(t *testing.T) {
	s := newShop(t)
	db := sqlx.NewDb(s.sql, "pgx")
	s.exercise(t, sqlxLanes{db, db})
}
