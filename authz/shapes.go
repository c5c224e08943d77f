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

func sameTable(a, b db.ShapesRow) bool { return a.Resource == b.Resource }

func (s *shapes) comment(form statementForm, canRepeat bool) string {
	comment := make([]byte, 0, 96)
	thisTenant := false
	for i, at := range form.tables {
		shape := fit(s.tables[at].Shape, form, canRepeat, i == 0)
		// In a join the tenant of one table is that of all, so the largest decides.
		if i == 0 {
			thisTenant = shape&shapeThisTenant != 0
		} else {
			shape &^= shapeThisTenant
		}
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
func fit(shape int32, form statementForm, canRepeat, isLargest bool) int32 {
	if shape&shapeHashed != 0 && !form.limited {
		shape &^= shapeHashed | shapeThisTenant
	}
	walks := shape&^shapeThisTenant == 0 || shape&(shapeAllRows|shapeHashed) != 0
	if form.limited && !walks && isLargest {
		shape |= shapeFewRows
	}
	switch {
	case canRepeat && form.simple && shape&shapeLoose == 0:
		return shape
	case walks:
		// Shape 0 already suits a plan that reads the tenant in order.
		return shape & shapeThisTenant
	default:
		return shape | shapeLoose
	}
}

// statementForm is what a statement's words say of it. A mistake costs time only.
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
	var form statementForm
	words := 0
	for name := range names(sql) {
		switch words++; {
		case words == 1:
			if !isOneOf(name, "select", "with", "update", "delete") {
				return form
			}
			form.simple = !isOneOf(name, "with")
		case isOneOf(name, "select", "union", "intersect", "except", "left", "right", "full"):
			form.simple = false
		case isOneOf(name, "limit", "fetch"):
			form.limited = true
		default:
			name = strings.TrimSuffix(name[strings.LastIndexByte(name, '.')+1:], "_masked")
			for at, table := range large {
				if isOneOf(name, table.TableName) && !slices.Contains(form.tables, at) {
					form.tables = append(form.tables, at)
				}
			}
		}
	}
	slices.Sort(form.tables)
	// One word alone is the name of a prepared statement.
	form.reads = words > 1
	return form
}

// isMisfit reports whether a statement failed because its shape does not fit the caller's access now.
func isMisfit(err error) bool {
	cause, ok := errors.AsType[*pgconn.PgError](err)
	return ok && cause.Code == "AZ010"
}
