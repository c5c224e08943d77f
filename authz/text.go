package authz

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/db"
)

var errNotText = fmt.Errorf("%w: text holds a NUL or is not UTF-8", ErrInvalid)

// isText reports whether PostgreSQL can take s as text.
func isText(s string) bool {
	return utf8.ValidString(s) && strings.IndexByte(s, 0) < 0
}

func areText(list []string) bool {
	return !slices.ContainsFunc(list, func(s string) bool { return !isText(s) })
}

// textOnly refuses Postern's own statements an argument that is not text. In the
// simple protocol a NUL would otherwise end the statement, with an error that names no cause.
// It also refuses, in either direction, text that the connection's encoding garbles.
type textOnly struct{ conn db.DBTX }

// allStrings reports whether all the text among a statement's arguments, or a row's targets, passes a test.
func allStrings(values []any, passes func(string) bool) bool {
	fails := func(s string) bool { return !passes(s) }
	return !slices.ContainsFunc(values, func(value any) bool {
		switch value := value.(type) {
		case string:
			return fails(value)
		case *string:
			return value != nil && fails(*value)
		case []string:
			return slices.ContainsFunc(value, fails)
		case *[]string:
			return slices.ContainsFunc(*value, fails)
		}
		return false
	})
}

func (c textOnly) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	if !allStrings(args, isText) {
		return pgconn.CommandTag{}, errNotText
	}
	return c.conn.Exec(ctx, sql, guardEncoding(args)...)
}

func (c textOnly) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	if !allStrings(args, isText) {
		return failed(errNotText).Query()
	}
	rows, err := c.conn.Query(ctx, sql, guardEncoding(args)...)
	return utf8Rows{rows}, err
}

func (c textOnly) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	if !allStrings(args, isText) {
		return failed(errNotText).QueryRow()
	}
	return utf8Row{c.conn.QueryRow(ctx, sql, guardEncoding(args)...)}
}
