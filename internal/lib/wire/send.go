package wire

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Batch is a pgx.Batch with the choices that pgx lacks.
type Batch struct {
	pgx.Batch
	// Planned are the positions of the statements that are planned for the caller, in order.
	Planned []int
	// Token is the caller's, or empty if it is not known.
	Token string
	// Formats, if set, replace pgx's own result formats in the planned statements.
	Formats pgx.QueryResultFormatsByOID
}

// step is one statement of a batch on its way.
type step struct {
	*pgx.QueuedQuery
	variant variant
	formats pgx.QueryResultFormatsByOID
	// description is nil in the mode that describes nothing, and until the server has given one.
	description *pgconn.StatementDescription
	// isPrepared is whether description is that of a statement on the server.
	isPrepared bool
	parse      *parse
	encoded    pgx.ExtendedQueryBuilder
}

// parse asks the server to describe a variant, and to keep it if it has a name.
type parse struct {
	variant variant
	name    string
	types   []uint32
	answer  *pgconn.StatementDescription
}

// Send sends a batch in one round trip. As with pgx, one more comes first if the
// connection has yet to learn the types of a statement.
func (c *Conn) Send(ctx context.Context, batch *Batch) pgx.BatchResults {
	if !c.Pipelines() || batch.Len() == 0 {
		return c.sendByPgx(ctx, batch)
	}
	if c.tracer != nil {
		ctx = c.tracer.TraceBatchStart(ctx, c.conn, pgx.TraceBatchStartData{Batch: &batch.Batch})
	}
	r := &results{ctx: ctx, conn: c}
	if r.err = r.send(batch); r.err != nil {
		_ = r.Close() // It returns r.err, now and later.
	}
	return r
}

func (c *Conn) sendByPgx(ctx context.Context, batch *Batch) pgx.BatchResults {
	planned := batch.Planned
	if c.IsSimple() && len(planned) > 0 {
		// The batch is one string, and the planner looks at its end.
		planned = []int{batch.Len() - 1}
	}
	for _, at := range planned {
		query := batch.QueuedQueries[at]
		var err error
		if query.SQL, query.Arguments, err = c.Annotate(ctx, batch.Token, query.SQL, query.Arguments); err != nil {
			return pgx.FailedBatchResults(&batch.Batch, err)
		}
	}
	return c.conn.SendBatch(ctx, &batch.Batch)
}

func (r *results) send(batch *Batch) (err error) {
	c := r.conn
	c.enter(c.names.UnsafePointer())
	if r.steps, err = c.stepsOf(r.ctx, batch); err != nil {
		return err
	}
	parses, mustWait := c.lookUp(r.steps)
	if mustWait {
		if err := c.describe(r.ctx, parses); err != nil {
			return err
		}
		parses = nil
	}
	// Before anything is sent, so that a bad argument does not leave half a batch on the connection.
	for i := range r.steps {
		if err := c.encode(&r.steps[i]); err != nil {
			return err
		}
	}

	r.pipeline = c.conn.PgConn().StartPipeline(r.ctx)
	c.sendParses(r.pipeline, parses)
	for i := range r.steps {
		r.steps[i].send(r.pipeline)
	}
	if err := r.pipeline.Sync(); err != nil {
		return err
	}
	return c.readParses(r.pipeline, parses)
}

func (c *Conn) stepsOf(ctx context.Context, batch *Batch) ([]step, error) {
	comment := batch.Token
	if comment == "" || !c.KeepsPlans() {
		comment = forCaller
	}
	steps := make([]step, batch.Len())
	for _, at := range batch.Planned {
		steps[at].variant.comment, steps[at].formats = comment, batch.Formats
	}
	for i, query := range batch.QueuedQueries {
		var err error
		if query.SQL, query.Arguments, err = Rewrite(ctx, c.conn, query.SQL, query.Arguments); err != nil {
			return nil, err
		}
		s := &steps[i]
		s.QueuedQuery, s.variant.sql = query, query.SQL
		if sql, isName := c.named(query.SQL); isName {
			// For a name that it knows, pgx sends nothing.
			if s.description, err = c.conn.Prepare(ctx, query.SQL, sql); err != nil {
				return nil, err
			}
			s.isPrepared = true
		}
	}
	return steps, nil
}

// lookUp gives each step what the cache has for it. It returns what the server must
// parse, and whether the answers are needed before the arguments can be encoded.
func (c *Conn) lookUp(steps []step) (parses []*parse, mustWait bool) {
	asked := map[variant]*parse{}
	for i := range steps {
		s := &steps[i]
		if s.isPrepared || c.mode == pgx.QueryExecModeExec {
			continue
		}
		if c.mode != pgx.QueryExecModeDescribeExec {
			s.description, s.isPrepared = c.find(s.variant)
		}
		keep := c.KeepsPlans() && s.variant.comment != forCaller
		if s.isPrepared || (s.description != nil && !keep) {
			continue
		}
		mustWait = mustWait || s.description == nil
		if s.parse = asked[s.variant]; s.parse != nil {
			continue
		}
		s.parse = &parse{variant: s.variant}
		if keep {
			s.parse.name = c.newName()
		}
		if s.description != nil {
			s.parse.types = s.description.ParamOIDs
		}
		asked[s.variant], parses = s.parse, append(parses, s.parse)
	}
	return parses, mustWait
}

func (c *Conn) describe(ctx context.Context, parses []*parse) error {
	pipeline := c.conn.PgConn().StartPipeline(ctx)
	defer pipeline.Close()
	c.sendParses(pipeline, parses)
	if err := pipeline.Sync(); err != nil {
		return err
	}
	if err := c.readParses(pipeline, parses); err != nil {
		return err
	}
	return pipeline.Close()
}

func (c *Conn) sendParses(pipeline *pgconn.Pipeline, parses []*parse) {
	for _, name := range c.dropped {
		pipeline.SendDeallocate(name)
	}
	for _, p := range parses {
		pipeline.SendPrepare(p.name, p.variant.text(), p.types)
	}
}

// readParses may drop statements that this batch runs. They are closed only ahead of the next.
func (c *Conn) readParses(pipeline *pgconn.Pipeline, parses []*parse) error {
	for ; len(c.dropped) > 0; c.dropped = c.dropped[1:] {
		if _, err := next[*pgconn.CloseComplete](pipeline); err != nil {
			return err
		}
	}
	for _, p := range parses {
		answer, err := next[*pgconn.StatementDescription](pipeline)
		if err != nil {
			c.distrust(p.variant.sql, err)
			return err
		}
		answer.Name, p.answer = p.name, answer
		c.add(p.variant, answer)
	}
	return nil
}

func next[T any](pipeline *pgconn.Pipeline) (T, error) {
	result, err := pipeline.GetResults()
	wanted, ok := result.(T)
	if err == nil && !ok {
		err = fmt.Errorf("the server answered with %T in place of %T", result, wanted)
	}
	return wanted, err
}

func (c *Conn) encode(s *step) error {
	if s.parse != nil && s.parse.answer != nil {
		s.description, s.isPrepared = s.parse.answer, s.parse.name != ""
	}
	if err := s.encoded.Build(c.conn.TypeMap(), s.description, s.Arguments); err != nil {
		c.distrust(s.SQL, err)
		return fmt.Errorf("encode the arguments: %w", err)
	}
	if s.formats != nil && s.description != nil {
		for i, field := range s.description.Fields {
			s.encoded.ResultFormats[i] = s.formats[field.DataTypeOID]
		}
	}
	return nil
}

func (s *step) send(pipeline *pgconn.Pipeline) {
	values, formats, resultFormats := s.encoded.ParamValues, s.encoded.ParamFormats, s.encoded.ResultFormats
	switch {
	case s.isPrepared:
		pipeline.SendQueryStatement(s.description, values, formats, resultFormats)
	case s.parse != nil && s.parse.name != "":
		// The description is another variant's and may be old, so the server says what the columns are.
		pipeline.SendQueryPrepared(s.parse.name, values, formats, resultFormats)
	case s.description != nil:
		pipeline.SendQueryParams(s.variant.text(), values, s.description.ParamOIDs, formats, resultFormats)
	default:
		pipeline.SendQueryParams(s.variant.text(), values, nil, formats, resultFormats)
	}
}
