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
type textOnly struct{ conn db.DBTX }

func allText(args []any) bool {
	return !slices.ContainsFunc(args, func(arg any) bool {
		switch arg := arg.(type) {
		case string:
			return !isText(arg)
		case *string:
			return arg != nil && !isText(*arg)
		case []string:
			return !areText(arg)
		}
		return false
	})
}

func (c textOnly) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	if !allText(args) {
		return pgconn.CommandTag{}, errNotText
	}
	return c.conn.Exec(ctx, sql, args...)
}

func (c textOnly) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	if !allText(args) {
		return failed(errNotText).Query()
	}
	return c.conn.Query(ctx, sql, args...)
}

func (c textOnly) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	if !allText(args) {
		return failed(errNotText).QueryRow()
	}
	return c.conn.QueryRow(ctx, sql, args...)
}
