// Package wire sends a batch on a pgx connection so that each statement is planned for its caller.
//
// A plan stays with a prepared statement, so each kind of caller needs a statement of
// its own. The kind's token, a comment at the end of the text, tells them apart. A
// statement whose token is not known yet goes unnamed, and leaves no plan behind.
//
// A pgx batch can choose neither that nor its result formats for one statement, so
// this package drives pgconn's pipeline itself. It honours the connection's query
// mode, cache sizes, prepared statements and tracer.
package wire

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// forCaller ends a statement that is planned anew for each run, so for whoever is calling.
const forCaller = "/*authz*/"

// Conn is what the package keeps about one connection. Like that, it serves one goroutine at a time.
type Conn struct {
	conn   *pgx.Conn
	mode   pgx.QueryExecMode
	tracer pgx.BatchTracer
	// names is pgx's map of the statements that the application has prepared, which pgx
	// has no method to look in. It is only read, and is the zero Value if pgx has no such map.
	names reflect.Value
	statementCache
}

// Of returns the state of a connection, which lives as long as that does.
func Of(conn *pgx.Conn) *Conn {
	const key = "postern.wire"
	data := conn.PgConn().CustomData()
	if known, ok := data[key].(*Conn); ok {
		return known
	}
	config := conn.Config()
	c := &Conn{conn: conn, mode: config.DefaultQueryExecMode}
	c.tracer, _ = config.Tracer.(pgx.BatchTracer)
	if names := reflect.ValueOf(conn).Elem().FieldByName("preparedStatements"); names.IsValid() && names.Type() == reflect.TypeFor[descriptionsByName]() {
		c.names = names
	}
	if c.KeepsPlans() {
		c.size(config.StatementCacheCapacity)
	} else {
		c.size(config.DescriptionCacheCapacity)
	}
	data[key] = c
	return c
}

// KeepsPlans reports whether the connection prepares its statements. Only then is a token of use.
func (c *Conn) KeepsPlans() bool { return c.mode == pgx.QueryExecModeCacheStatement }

// IsSimple reports whether the connection uses the simple protocol.
func (c *Conn) IsSimple() bool { return c.mode == pgx.QueryExecModeSimpleProtocol }

// Pipelines reports whether [Conn.Send] does its own sending, and does not leave it to pgx.
func (c *Conn) Pipelines() bool { return !c.IsSimple() && c.names.IsValid() }

// named returns the text of the statement that the application has prepared under a name.
func (c *Conn) named(name string) (sql string, ok bool) {
	if !c.names.IsValid() {
		return "", !strings.ContainsAny(name, " \t\n")
	}
	if c.names.Len() == 0 {
		return "", false
	}
	found := c.names.MapIndex(reflect.ValueOf(name))
	if !found.IsValid() {
		return "", false
	}
	sql = found.Elem().FieldByName("SQL").String()
	return sql, sql != name
}

// Annotate returns a statement, with its arguments, as it is to be given to pgx.
// The token may be empty. The name of a prepared statement stays as it is.
func (c *Conn) Annotate(ctx context.Context, token, sql string, args []any) (string, []any, error) {
	sql, args, err := Rewrite(ctx, c.conn, sql, args)
	if !c.KeepsPlans() {
		token = forCaller
	}
	if _, isName := c.named(sql); isName || token == "" || sql == "" {
		return sql, args, err
	}
	return sql + "\n" + token, args, err
}

// Rewrite applies the pgx.QueryRewriter among a statement's leading options, as pgx would. The others stay.
func Rewrite(ctx context.Context, conn *pgx.Conn, sql string, args []any) (string, []any, error) {
	var (
		rewriter pgx.QueryRewriter
		options  []any
	)
	rest := args
leading:
	for ; len(rest) > 0; rest = rest[1:] {
		switch option := rest[0].(type) {
		case pgx.QueryExecMode, pgx.QueryResultFormats, pgx.QueryResultFormatsByOID:
			options = append(options, option)
		case pgx.QueryRewriter:
			rewriter = option
		default:
			break leading
		}
	}
	if rewriter == nil {
		return sql, args, nil
	}
	sql, rest, err := rewriter.RewriteQuery(ctx, conn, sql, rest)
	if err != nil {
		return "", nil, fmt.Errorf("rewrite the query: %w", err)
	}
	return sql, slices.Concat(options, rest), nil
}
