package rules

import (
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
)

func TestCopyFromInsertsAllOrNothing(t *testing.T) {
	f := fleet(t)
	table, columns := pgx.Identifier{"miners"}, []string{"id", "org_id", "site_id"}
	// More rows than one statement takes, of which the last goes to lastSite.
	const count = 10_001
	miners := func(lastSite int) pgx.CopyFromSource {
		return pgx.CopyFromSlice(count, func(i int) ([]any, error) {
			if i == count-1 {
				return []any{100 + i, 1, lastSite}, nil
			}
			return []any{100 + i, 1, 11}, nil
		})
	}
	ctx := as(t, tom)
	t.Run("one refused row undoes the rest", func(t *testing.T) {
		n, err := f.client.DB().CopyFrom(ctx, table, columns, miners(12))
		fails(t, err, authz.ErrDenied)
		prints(t, n, "0")
		f.expect(t, tom, minerIDs, "1")
	})
	t.Run("a transaction survives a refusal", func(t *testing.T) {
		must(t, f.client.Tx(ctx, func(tx pgx.Tx) error {
			_, err := tx.CopyFrom(ctx, table, columns, pgx.CopyFromRows([][]any{{8, 1, 11}, {9, 2, 21}}))
			fails(t, err, authz.ErrDenied)
			prints(t, ids(ctx, t, tx, minerIDs), "[1]")
			return nil
		}))
	})
	t.Run("bad input is an error", func(t *testing.T) {
		_, err := f.client.DB().CopyFrom(ctx, table, columns, pgx.CopyFromRows([][]any{{8, 1, 11}, {9}}))
		fails(t, err, authz.ErrInvalid)
		_, err = f.client.DB().CopyFrom(ctx, table, []string{"nope"}, pgx.CopyFromRows(nil))
		fails(t, err, authz.ErrInvalid)
		_, err = f.client.DB().CopyFrom(ctx, table, columns, pgx.CopyFromFunc(func() ([]any, error) { return nil, errStop }))
		fails(t, err, errStop)
		f.expect(t, tom, minerIDs, "1")
	})
	t.Run("allowed rows all arrive", func(t *testing.T) {
		n, err := f.client.DB().CopyFrom(ctx, table, columns, miners(11))
		must(t, err)
		prints(t, n, "10001")
		f.expect(t, tom, "SELECT count(*) FROM miners WHERE pool_url = 'default'", "10002")
	})
}

func TestCopyFromStoresWhatCopyWould(t *testing.T) {
	f := build(t, `
		CREATE TYPE mood AS ENUM ('calm', 'a "b"');
		CREATE DOMAIN code AS varchar(3);
		CREATE DOMAIN tally AS integer CHECK (VALUE > 0);
		CREATE TABLE things (id integer PRIMARY KEY, "Odd %s" text, empty text, bytes bytea, no_bytes bytea, at timestamptz, local timestamp, day date,
			span interval, amount numeric(6, 2), ratio float8, flag boolean, uuid uuid, doc jsonb, raw json, list text[], grid integer[], address inet,
			mood mood, short varchar(3), fixed char(3), code code, tally tally);
		CREATE TABLE copied (LIKE things)`,
		"version: 1\nresources:\n  thing: {table: things, key: id, "+simpleRLS+"}"+simpleRoles, "SELECT authz.assign('default', 'user:w', 'writer')")
	columns := []string{
		"id", "Odd %s", "empty", "bytes", "no_bytes", "at", "local", "day", "span", "amount", "ratio", "flag", "uuid", "doc", "raw", "list", "grid",
		"address", "mood", "short", "fixed", "code", "tally",
	}
	moment := time.Date(2024, 2, 29, 23, 4, 5, 678901000, time.FixedZone("", -5*3600))
	rows := [][]any{
		{
			1, `{"a", NULL}\'`, "", []byte{0, 255, '\\'}, []byte{}, moment, moment, moment, 90 * time.Minute,
			pgtype.Numeric{Int: big.NewInt(12345), Exp: -3, Valid: true}, 0.1 + 1e-17, true, [16]byte{1, 2}, map[string]int{"a": 1}, []byte(`"x"`),
			[]string{"a,b", "", "NULL"}, [][]int32{{1, 2}, {3, 4}}, netip.MustParseAddr("2001:db8::1"), `a "b"`, "abc", "ab", "abc", int32(7),
		},
		append([]any{2, "NULL", (*string)(nil), []byte(nil)}, make([]any, len(columns)-4)...),
	}
	_, err := f.Owner.CopyFrom(t.Context(), pgx.Identifier{"copied"}, columns, pgx.CopyFromRows(rows))
	must(t, err)
	want := f.do(t, owner, "SELECT t::text FROM copied t ORDER BY id")

	eachQueryMode(t, f.AppURL, func(t *testing.T, pool *pgxpool.Pool) {
		f.do(t, owner, "DELETE FROM things")
		db, ctx := newClient(t, pool).DB(), as(t, user("default", "w"))
		_, err := db.CopyFrom(ctx, pgx.Identifier{"public", "things"}, columns, pgx.CopyFromRows(rows))
		must(t, err)
		f.expect(t, owner, "SELECT t::text FROM things t ORDER BY id", want)

		for _, column := range []string{"short", "fixed", "code"} {
			if _, err := db.CopyFrom(ctx, pgx.Identifier{"things"}, []string{"id", column}, pgx.CopyFromRows([][]any{{3, "too long"}})); err == nil {
				t.Errorf("a value too long for column %s is cut short", column)
			}
		}
	})
}
