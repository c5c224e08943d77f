package client

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const copyTypes = `
	CREATE DOMAIN day AS date;
	CREATE DOMAIN workday AS day NOT NULL;
	CREATE DOMAIN wall AS timestamp;
	CREATE DOMAIN label AS text;
	CREATE DOMAIN code AS varchar(3);
	CREATE DOMAIN doc AS jsonb;
	CREATE DOMAIN token AS uuid;
	CREATE DOMAIN days AS date[];
	CREATE DOMAIN tally AS integer CHECK (VALUE > 0);
	CREATE TYPE mood AS ENUM ('calm', 'a "b"');
	CREATE TYPE unregistered AS ENUM ('a', '\x61');
	CREATE TYPE visit AS (at timestamptz, mood mood, days date[]);
	CREATE TYPE floatrange AS RANGE (subtype = float8);`

type visit struct {
	At   time.Time
	Mood string
	Days []time.Time
}

func TestCopyFromStoresWhatPgxWould(t *testing.T) {
	s := newShop(t, copyTypes)
	client, pool := connect(t, s.AppURL, func(config *pgx.ConnConfig) {
		// Text in these styles does not read back as it was written.
		config.RuntimeParams["options"] = "-c DateStyle=SQL,DMY -c TimeZone=Asia/Kolkata -c IntervalStyle=sql_standard -c extra_float_digits=-3"
	})
	conn, err := pool.Acquire(t.Context())
	require.NoError(t, err)
	for _, name := range []string{"day", "_day", "mood", "_mood", "visit", "_visit", "floatrange"} {
		loaded, err := conn.Conn().LoadType(t.Context(), name)
		require.NoError(t, err)
		conn.Conn().TypeMap().RegisterType(loaded)
	}
	conn.Release()

	moment := time.Date(2025, 3, 1, 0, 0, 0, 123456789, time.FixedZone("", 3600))
	mixed := pgtype.Interval{Days: -1, Microseconds: 7200e6, Valid: true}
	stay := visit{moment, `a "b"`, []time.Time{moment}}
	for i, c := range []struct {
		column          string
		stored, refused []any
	}{
		{"day", []any{moment, "2025-03-01", nil}, nil},
		{"workday", []any{moment}, []any{nil}},
		{"wall", []any{moment}, nil},
		{"label", []any{[]byte("hello"), "", "é"}, nil},
		{"code", []any{"abc", "ab   "}, []any{"long"}},
		{"doc", []any{[]byte(`{"a": 1}`), map[string]int{"a": 1}, `[1.10]`}, []any{"{"}},
		{"token", []any{[16]byte{1}, "01000000-0000-0000-0000-000000000002"}, nil},
		{"tally", []any{7, "8"}, []any{0, "x"}},
		{"days", []any{[]time.Time{moment}, []time.Time{}, nil}, nil},
		{"day[]", []any{[]time.Time{moment}}, nil},
		{"tally[]", []any{[]int32{1, 2}}, []any{[]int32{0}}},
		{"code[]", []any{[]string{"abc"}}, []any{[]string{"long"}}},
		{"varchar(3)[]", []any{[]string{"abc", "a,b"}}, []any{[]string{"long"}}},
		{"mood", []any{"calm", nil}, []any{"cross"}},
		{"mood[]", []any{[]string{`a "b"`}}, nil},
		{"unregistered", []any{"a", []byte("a"), `\x61`}, nil},
		{"visit", []any{stay, nil, pgtype.CompositeFields{nil, nil, nil}}, nil},
		{"visit[]", []any{[]visit{stay, stay}}, nil},
		{"floatrange", []any{pgtype.Range[float64]{Lower: 1.0 / 3, LowerType: pgtype.Inclusive, UpperType: pgtype.Unbounded, Valid: true}}, nil},
		{"daterange", []any{"[2025-01-02,2025-03-04)", "empty"}, nil},
		{"timestamptz", []any{moment, "2025-01-02 03:04:05+01"}, nil},
		{"timestamptz[]", []any{[]time.Time{moment}}, nil},
		{"timestamp(0)", []any{moment, "2025-01-02 03:04:05.6"}, nil},
		{"interval", []any{mixed, -90 * time.Minute, "-1 days +02:00:00"}, nil},
		{"interval[]", []any{[]pgtype.Interval{mixed}}, nil},
		{"float8", []any{float32(0.1), 1.0 / 3, "1e-7"}, nil},
		{"float8[]", []any{[]float64{1.0 / 3}}, nil},
		{"integer[]", []any{"{{1,2},{3,NULL}}", "[0:1]={1,2}", [][]int{{1}, {2}}}, nil},
		{"numeric(4, 1)", []any{"1.25", 2.35}, []any{1000}},
		{"bit(3)", []any{"101"}, []any{"1"}},
		{"bytea", []any{[]byte{0, '\\'}, []byte{}, []byte(nil)}, nil},
		{"integer GENERATED ALWAYS AS IDENTITY", []any{7}, nil},
	} {
		table := fmt.Sprint("copied", i)
		run(t, s.Owner, fmt.Sprintf("CREATE TABLE %s (n serial, v %s, by text); GRANT ALL ON %[1]s, %[1]s_n_seq TO PUBLIC", table, c.column))
		load := func(values ...any) (ours, theirs error) {
			source := func(by string) pgx.CopyFromSource {
				return pgx.CopyFromSlice(len(values), func(i int) ([]any, error) { return []any{values[i], by}, nil })
			}
			_, ours = client.DB().CopyFrom(as(t, "lee"), pgx.Identifier{table}, []string{"v", "by"}, source("us"))
			_, theirs = pool.CopyFrom(t.Context(), pgx.Identifier{table}, []string{"v", "by"}, source("pgx"))
			return ours, theirs
		}
		ours, theirs := load(c.stored...)
		require.NoError(t, theirs, c.column)
		require.NoError(t, ours, c.column)
		for _, value := range c.refused {
			ours, theirs = load(value)
			assert.Error(t, theirs, c.column)
			assert.Error(t, ours, c.column)
		}
		stored := "SELECT array_agg(v::text ORDER BY n)::text FROM " + table + " WHERE by = $1"
		assert.Equal(t, text(t.Context(), t, s.Owner, stored, "pgx"), text(t.Context(), t, s.Owner, stored, "us"), c.column)
	}
}

func TestCopyFromLetsTheServerReadTextThatPgxCannot(t *testing.T) {
	s := newShop(t, "CREATE TABLE dated (n serial, day date, path pg_lsn); GRANT ALL ON dated, dated_n_seq TO PUBLIC")
	client, _ := connect(t, s.AppURL, nil)
	_, err := client.DB().CopyFrom(as(t, "lee"), pgx.Identifier{"dated"}, []string{"day", "path"},
		pgx.CopyFromRows([][]any{{"March 1, 2025", "0/A"}, {"2025-03-02", nil}}))
	require.NoError(t, err)
	require.Equal(t, "2025-03-01 0/A, 2025-03-02", text(t.Context(), t, s.Owner, "SELECT string_agg(concat_ws(' ', day, path), ', ' ORDER BY n) FROM dated"))
}

func TestALargeLoadMayReferToALaterRow(t *testing.T) {
	s := newShop(t, `
		CREATE TABLE tree (id integer PRIMARY KEY, parent integer REFERENCES tree, filler text, path integer[]);
		CREATE TABLE flat (LIKE tree);
		GRANT INSERT ON tree, flat TO PUBLIC`)
	client, _ := connect(t, s.AppURL, nil)
	// More bytes than one statement takes where no row can refer to another.
	const count = 10_001
	filler := strings.Repeat("x", 1700)
	for _, table := range []string{"tree", "flat"} {
		loaded, err := client.DB().CopyFrom(as(t, "lee"), pgx.Identifier{table}, []string{"id", "parent", "filler", "path"},
			pgx.CopyFromSlice(count, func(i int) ([]any, error) { return []any{i, count - 1, filler, []int{i}}, nil }))
		require.NoError(t, err)
		require.EqualValues(t, count, loaded)
		require.Equal(t, "10001", text(t.Context(), t, s.Owner, "SELECT count(*)::text FROM "+table+" WHERE path = ARRAY[id]"))
	}
}
