package authz

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/lib/plantokens"
	"github.com/postern-authz/postern/internal/lib/rehearsal"
	"github.com/postern-authz/postern/internal/lib/session"
	"github.com/postern-authz/postern/internal/lib/version"
)

// Client asks questions and runs queries as the identity in each context.
// It is safe for concurrent use.
type Client struct {
	*shared
	pool *pgxpool.Pool
	// tx is the transaction given to WithTx, if any.
	tx *transaction
	// pinned is set in the copies that authzsql works with.
	pinned *pinned
}

// shared is what a client has in common with the copies that WithTx makes.
type shared struct {
	sessions
	role        string
	logger      *slog.Logger
	catalog     atomic.Pointer[catalog]
	needs       *needs
	denials     *denialLog
	observers   []Observer
	customRoles customRoles
	planTokens  plantokens.Table
	editions    editions
	// Both are nil without WithCache.
	cacheConfig *CacheConfig
	cache       *memory
	// Both are nil without WithRehearsal.
	rehearsalRate *float64
	stage         *rehearsal.Stage
}

// Option configures [New].
type Option func(*shared)

// WithAppRole makes everything run under SET LOCAL ROLE, for an application whose
// one login is the owner or a member of the app role. What it sends to the
// pool directly still runs as that login.
//
// The login must be allowed to take the role: GRANT app_role TO login. An owner
// needs that grant too, even if it created the role. The login need not inherit.
//
// PostgreSQL finds a statement's names as the app role. For that, the role goes in a round trip of its own the
// first time that a connection sends a statement, and every time under describe_exec or in a transaction that
// has not been adopted. With a NOINHERIT login, the server may log "permission denied for schema authz" when
// pgx prepares a statement again. The client then sends it once more, with the role first.
func WithAppRole(appRole string) Option {
	return func(s *shared) { s.role = appRole }
}

// WithLogger sets where background failures are logged. The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option {
	return func(s *shared) {
		if logger != nil {
			s.logger = logger
		}
	}
}

// New returns a client on a pool that connects as the model's app role. It
// returns [ErrBypassesRLS] for a role that the policies would not bind, and
// [ErrSchema] until the schema is installed and a model applied, or while a protected table is open.
// It logs the tables whose level of enforcement is below all.
func New(ctx context.Context, pool *pgxpool.Pool, options ...Option) (*Client, error) {
	if pool == nil {
		return nil, fmt.Errorf("%w: the pool is nil", ErrInvalid)
	}
	c := &Client{shared: &shared{logger: slog.Default(), customRoles: newCustomRoles()}, pool: pool}
	c.sessions = session.NewSource(pin)
	c.denials = newDenialLog(c)
	c.needs = newNeeds(c.denials)
	for _, option := range options {
		option(c.shared)
	}
	if err := c.Ready(ctx); err != nil {
		return nil, err
	}
	if _, err := c.readCatalog(ctx); err != nil {
		return nil, err
	}
	if err := c.logLevels(ctx); err != nil {
		return nil, err
	}
	if err := c.startRehearsal(); err != nil {
		return nil, err
	}
	if c.cacheConfig != nil {
		var err error
		if c.cache, err = newMemory(ctx, c, *c.cacheConfig); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

// Ready makes the checks of [New] again, for a readiness probe. It reads the
// system catalog alone, and waits for no lock on the application's tables.
func (c *Client) Ready(ctx context.Context) error {
	if err := vet(c.queries().Installation(ctx)); err != nil {
		return err
	}
	exposed, err := c.queries().ExposedTables(ctx)
	if err != nil {
		return fmt.Errorf("look for open tables: %w", err)
	}
	if len(exposed) > 0 {
		return fmt.Errorf("%w: row security, a policy or a column's read rule is gone from %s, which leaves it open; run postern doctor",
			ErrSchema, strings.Join(exposed, ", "))
	}
	return nil
}

// Close finishes the denials and rehearsals that are still queued, and stops all background work.
// It leaves the pool open, and later questions go to the database.
func (c *Client) Close() {
	if c.cache != nil {
		c.cache.feed.Close()
	}
	if c.stage != nil {
		c.stage.Close()
	}
	c.denials.close()
}

// WithTx returns a client that works inside tx, and so sees what tx has
// written and needs no second connection. Give it a transaction from
// [Client.Tx] or [Client.Adopt]. It must not outlive tx, and never uses the
// cache. As with Adopt, the identity that its DB or Tx sets stays for the rest of
// tx, unless that Tx rolls back. [Client.RunAs] always gives the identity back.
func (c *Client) WithTx(tx pgx.Tx) *Client {
	return &Client{shared: c.shared, pool: c.pool, tx: c.wrap(tx)}
}

// queries runs Postern's own statements, which take the identity as arguments.
func (c *Client) queries() *db.Queries { return db.New(textOnly{c.own()}) }

// questions is queries for those whose answer may hang on the request in ctx.
func (c *Client) questions(ctx context.Context) *db.Queries {
	if requestFrom(ctx).encoded == "" {
		return c.queries()
	}
	return db.New(textOnly{&DB{client: c, anonymous: true}})
}

func (c *Client) own() db.DBTX {
	switch {
	case c.role != "":
		return &DB{client: c, anonymous: true}
	case c.tx != nil:
		return c.tx.plain()
	}
	return classified{conn: c.pool}
}

// vet refuses a connection on which the rules would not hold. A newer schema is
// fine: each release keeps what the clients of earlier ones call.
func vet(state db.InstallationRow, err error) error {
	switch sqlState(err) {
	case "3F000", "42883": // no such schema, no such function
		return fmt.Errorf("%w: it is not installed; run postern migrate: %w", ErrSchema, causeOf(err))
	case "42501":
		return fmt.Errorf("%w: no model is applied with this role as its app_role: %w", ErrSchema, causeOf(err))
	}
	switch {
	case err != nil:
		return fmt.Errorf("read the state of the authz schema: %w", err)
	case state.Bypasses:
		return fmt.Errorf("%w: %q is a superuser, has BYPASSRLS or owns the tables; "+
			"connect as the app role, or use WithAppRole", ErrBypassesRLS, state.DatabaseRole)
	case state.Version < version.Schema:
		return fmt.Errorf("%w: it has version %d and this program needs %d; run postern migrate",
			ErrSchema, state.Version, version.Schema)
	case !state.HasModel:
		return fmt.Errorf("%w: no model is applied; run postern apply", ErrSchema)
	}
	return nil
}
