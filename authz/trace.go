package authz

import (
	"context"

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
}

func tracersOf(pool *pgxpool.Pool) tracers {
	found := tracers{all: pool.Config().ConnConfig.Tracer}
	if deaf := deafToBatches(found.all); len(deaf) > 0 {
		found.deafToBatches = multitracer.New(deaf...)
	}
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
