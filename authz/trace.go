package authz

import (
	"context"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/multitracer"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// tracers are those of a pool, for the statements of which pgx does not tell them. Either may be nil.
type tracers struct {
	all pgx.QueryTracer
	// deafToBatches would miss everything that DB sends.
	deafToBatches pgx.QueryTracer
	// pgxEndsRows is whether pgx calls TraceQueryEnd when a batch's rows close. It does if it has no BatchTracer.
	pgxEndsRows bool
}

func tracersOf(pool *pgxpool.Pool) tracers {
	found := tracers{all: pool.Config().ConnConfig.Tracer}
	if deaf := deafToBatches(found.all); len(deaf) > 0 {
		found.deafToBatches = multitracer.New(deaf...)
	}
	_, hearsBatches := found.all.(pgx.BatchTracer)
	found.pgxEndsRows = !hearsBatches
	return found
}

func deafToBatches(tracer pgx.QueryTracer) (deaf []pgx.QueryTracer) {
	switch tracer := tracer.(type) {
	case *multitracer.Tracer:
		for _, member := range tracer.QueryTracers {
			deaf = append(deaf, deafToBatches(member)...)
		}
	case nil, pgx.BatchTracer:
	default:
		deaf = append(deaf, tracer)
	}
	return deaf
}

// span is one statement as a tracer sees it. With no tracer it does nothing.
type span struct {
	ctx    context.Context
	tracer pgx.QueryTracer
	conn   *pgx.Conn
}

func startSpan(ctx context.Context, tracer pgx.QueryTracer, conn *pgx.Conn, sql string, args []any) span {
	if tracer != nil {
		ctx = tracer.TraceQueryStart(ctx, conn, pgx.TraceQueryStartData{SQL: sql, Args: args})
	}
	return span{ctx, tracer, conn}
}

// end reports the outcome once.
func (s *span) end(tag pgconn.CommandTag, err error) {
	if tracer := s.tracer; tracer != nil {
		s.tracer = nil
		tracer.TraceQueryEnd(s.ctx, s.conn, pgx.TraceQueryEndData{CommandTag: tag, Err: err})
	}
}

// latestSpan is a batch's one context, with the values that the tracer gave the statement now being read.
type latestSpan struct {
	context.Context
	values *atomic.Pointer[context.Context]
}

func (c latestSpan) Value(key any) any { return (*c.values.Load()).Value(key) }
