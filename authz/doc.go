// Package authz asks PostgreSQL who may do what, and runs queries as a caller
// so that row-level security filters them.
//
// The rules come from a model file, which package model or the postern command
// applies after package migrate has installed the schema.
//
// # Identity
//
// Put the caller in the context once, where the request is authenticated. All
// that takes that context then acts as the caller.
//
//	client, err := authz.New(ctx, pool)
//	ctx = authz.WithIdentity(ctx, authz.Identity{Tenant: "1", Principal: "user:ana"})
//
// # Queries
//
// [Client.DB] and [Client.Tx] run plain SQL. The policies decide which rows it
// sees and changes. A write that they refuse is [ErrDenied]; an UPDATE or DELETE
// of a row that they hide changes nothing, which [Client.RequireChanged] explains.
// [Client.Filter] gives the same rule as a WHERE fragment, for any permission.
// For database/sql and ORMs, see package authzsql.
//
// # Checks
//
// [Client.Check] and [Client.Require] ask about one scope, such as "site:12",
// or "" for the tenant's root. [Client.CheckBatch] asks many questions in one
// round trip. [Client.Resolve] returns a [Snapshot], which answers with no I/O.
//
// # Caching
//
// Every answer is live unless [WithCache] is given. Then a change made anywhere
// takes effect within [CacheConfig.MaxStaleness], and one made through the
// client at once. [Fresh] skips the cache. [MarshalSnapshot] hands a snapshot to
// a service that has no database, and [WithObserver] reports what the client does.
//
// # Changing access
//
// An [Admin] assigns roles, manages groups, custom roles and credentials, and
// explains decisions. On the owner's connection it is unguarded. On
// [Client.DB] or in [Client.Tx] it acts as the caller, within what they hold.
//
// # Errors
//
// Failures match the Err values with [errors.Is]. Those from the database also
// match [*pgconn.PgError] with [errors.As]. No error ever comes with an allow.
package authz
