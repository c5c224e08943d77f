package authz

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/db"
)

// This file picks, for each statement, the shape of select policy that suits the
// caller, and names it in a comment at the statement's end. That also gives each
// shape a prepared statement of its own. The shapes are described in
// sql/functions/17_shapes.sql. They affect speed only, so they are kept with or
// without WithCache.

const (
	shapeAllRows    = 1
	shapeLoose      = 32
	shapeHashed     = 64
	shapeThisTenant = 128
	shapeFewRows    = 256

	maxShapedIdentities = 10_000
	shapesLifetime      = time.Minute
	// tablesLifetime is how soon the client notices that a table has grown large.
	tablesLifetime = 5 * time.Second
)

// shapes is what one identity needs on each large table, the largest first.
type shapes struct {
	tables []db.ShapesRow
	tenant string
	read   time.Time
}

type shapeCache struct {
	byIdentity *lru.Cache[Identity, *shapes]
	// latest tells which tables are large, whoever it was read for.
	latest atomic.Pointer[shapes]
}

func (c *shapeCache) start(ctx context.Context, conn db.DBTX) error {
	c.byIdentity, _ = lru.New[Identity, *shapes](maxShapedIdentities) // It fails only for a size under one.
	_, err := c.read(ctx, conn, "")
	return err
}

func (c *shapeCache) read(ctx context.Context, conn db.DBTX, tenant string) (*shapes, error) {
	tables, err := db.New(conn).Shapes(ctx)
	if err != nil {
		return nil, err
	}
	hash := sha256.Sum256([]byte(tenant))
	fresh := &shapes{tables: tables, tenant: fmt.Sprintf("%x", hash[:8]), read: time.Now()}
	c.latest.Store(fresh)
	return fresh, nil
}

// apply returns sql with its comment, if it needs one. conn must act as identity.
// A caller that can send the statement again gets tighter shapes, and must do so on isMisfit.
func (c *shapeCache) apply(ctx context.Context, conn db.DBTX, identity Identity, sql string, canRepeat bool) (string, error) {
	latest := c.latest.Load()
	form := formOf(sql, latest.tables)
	if !form.reads || (len(form.tables) == 0 && time.Since(latest.read) < tablesLifetime) {
		return sql, nil
	}
	own, known := c.byIdentity.Get(identity)
	if !known || len(form.tables) == 0 || time.Since(own.read) >= shapesLifetime || !slices.EqualFunc(own.tables, latest.tables, sameTable) {
		var err error
		if own, err = c.read(ctx, conn, identity.Tenant); err != nil {
			return "", err
		}
		c.byIdentity.Add(identity, own)
		form = formOf(sql, own.tables)
	}
	return sql + own.comment(form, canRepeat), nil
}

func sameTable(a, b db.ShapesRow) bool { return a.Resource == b.Resource && a.TableName == b.TableName }

func (s *shapes) comment(form statementForm, canRepeat bool) string {
	comment := make([]byte, 0, 96)
	thisTenant := false
	for i, at := range form.tables {
		shape := fit(s.tables[at].Shape, form, canRepeat && form.simple)
		// In a join, what the planner believes of one table holds for all, so the largest decides.
		if i > 0 {
			shape &^= shapeFewRows
		}
		if i > 0 || !canRepeat {
			shape &^= shapeThisTenant
		}
		thisTenant = thisTenant || shape&shapeThisTenant != 0
		if shape != 0 {
			comment = append(append(append(comment, ' '), s.tables[at].Resource...), '=')
			comment = strconv.AppendInt(comment, int64(shape), 10)
		}
	}
	switch {
	case len(comment) == 0:
		return ""
	case thisTenant:
		return "\n/*authz" + string(comment) + " for " + s.tenant + "*/"
	default:
		return "\n/*authz" + string(comment) + "*/"
	}
}

// fit adapts a caller's shape to one statement.
func fit(shape int32, form statementForm, mayBeTight bool) int32 {
	if !form.limited {
		shape &^= shapeHashed
	}
	walks := shape&^(shapeThisTenant|shapeLoose) == 0 || shape&(shapeAllRows|shapeHashed) != 0
	if form.limited && !walks {
		shape |= shapeFewRows
	}
	switch {
	case mayBeTight && shape&shapeLoose == 0:
		return shape
	case walks:
		// Shape 0 already suits a plan that reads the tenant in order.
		return shape & shapeThisTenant
	default:
		return shape | shapeLoose
	}
}

// statementForm is what a statement's words say of it.
type statementForm struct {
	reads bool
	// simple is one SELECT, UPDATE or DELETE with only inner joins. It cannot return a row
	// before it has tested the shape of each table, so a misfit shows while it can be repeated.
	simple  bool
	limited bool
	// tables holds the positions of the large tables that it names, in order.
	tables []int
}

func formOf(sql string, large []db.ShapesRow) statementForm {
	var (
		form     statementForm
		previous string
	)
	for name := range names(sql) {
		switch {
		case previous == "":
			// A prepared statement's name has no space in it.
			if !isOneOf(name, "select", "with", "update", "delete", "insert", "merge") || !strings.ContainsAny(skipComments(sql), " \t\n") {
				return form
			}
			form.reads, form.simple = !isOneOf(name, "insert"), isOneOf(name, "select", "update", "delete")
		case isOneOf(name, "select", "union", "intersect", "except", "left", "right", "full"):
			form.reads, form.simple = true, false
		case isOneOf(name, "limit", "fetch"):
			form.limited = true
		default:
			for at, table := range large {
				if isOneOf(name[strings.LastIndexByte(name, '.')+1:], table.TableName) && !slices.Contains(form.tables, at) {
					form.tables = append(form.tables, at)
					// Anywhere else the word may be a column, and the table read by some other way.
					form.simple = form.simple && isOneOf(previous, "from", "join", "update")
				}
			}
		}
		previous = name
	}
	slices.Sort(form.tables)
	return form
}

// isMisfit reports whether a statement failed because its shape does not fit the caller's access now.
func isMisfit(err error) bool {
	cause, ok := errors.AsType[*pgconn.PgError](err)
	return ok && cause.Code == "AZ010"
}
