package authz

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/postern-authz/postern/db"
)

// Platform stands in for a tenant's key where something concerns all tenants.
// No real key can equal it, so an empty or hostile one never means the platform.
const Platform = "\x00platform"

// Conn is a pgx pool, connection or transaction, or a [*DB].
type Conn interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Admin changes and inspects access. Each method calls the SQL function of the
// same name, and the database decides whether the caller may.
type Admin struct {
	queries *db.Queries
}

// NewAdmin returns an Admin that works through conn:
//
//	authz.NewAdmin(ownerPool)   // unguarded
//	authz.NewAdmin(client.DB()) // as the identity in each context
//	authz.NewAdmin(tx)          // as that transaction, committing or rolling back with it
func NewAdmin(conn Conn) *Admin {
	return &Admin{queries: db.New(textOnly{classified{conn: withCommitsNoted(conn)}})}
}

// CreateTenant makes a tenant and gives its owner, unless "", the keep_one
// roles. Through the app role this is sign-up: the owner must be the caller, and
// the tenant new. With a tenant table, insert its row in the same transaction.
func (a *Admin) CreateTenant(ctx context.Context, tenant, owner string) error {
	return a.queries.CreateTenant(ctx, db.CreateTenantParams{Tenant: tenant, Owner: owner})
}

// DeleteTenant deletes a tenant that has no table, with all of its access.
// Only the owner may.
func (a *Admin) DeleteTenant(ctx context.Context, tenant string) error {
	return a.queries.DeleteTenant(ctx, tenant)
}

// CreateScope makes a scope of a resource that has no table. The parent "" is the root.
func (a *Admin) CreateScope(ctx context.Context, tenant, scope, parent string) error {
	return a.queries.CreateScope(ctx, db.CreateScopeParams{Tenant: tenant, Scope: scope, Parent: parent})
}

// DeleteScope deletes an empty scope that has no table, and ends its assignments.
func (a *Admin) DeleteScope(ctx context.Context, tenant, scope string) error {
	return a.queries.DeleteScope(ctx, db.DeleteScopeParams{Tenant: tenant, Scope: scope})
}

// tenantOrNull gives the platform as SQL writes it.
func tenantOrNull(tenant string) *string {
	if tenant == Platform {
		return nil
	}
	return &tenant
}

func timeOrNull(t time.Time) pgtype.Timestamptz {
	return pgtype.Timestamptz{Time: t, Valid: !t.IsZero()}
}
