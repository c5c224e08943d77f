package authz

import (
	"context"
	"fmt"

	"github.com/postern-authz/postern/db"
)

// maxPlaceholders is PostgreSQL's own limit.
const maxPlaceholders = 65535

// Filter is a condition for a WHERE clause. It holds the caller's access as it
// was when made, so make one for each query.
type Filter struct {
	// SQL is in parentheses, or is FALSE for a caller with no access.
	SQL string
	// Args go after the query's own arguments. Each is a string, so any driver can send it.
	Args []any
}

// FilterOption fits a [Filter] into a query.
type FilterOption func(*filterOptions)

type filterOptions struct {
	alias string
	after int
}

// FilterAlias gives the table's alias in the query, spelled exactly as
// PostgreSQL knows it. The default is the table's own name.
func FilterAlias(alias string) FilterOption {
	return func(o *filterOptions) { o.alias = alias }
}

// FilterAfter says that the query has n arguments of its own, so that the
// filter's placeholders start at $n+1.
func FilterAfter(n int) FilterOption {
	return func(o *filterOptions) { o.after = n }
}

// Filter returns the condition that selects exactly those rows of a resource on
// which the caller holds a permission.
func (c *Client) Filter(ctx context.Context, resource, permission string, options ...FilterOption) (Filter, error) {
	nothing := Filter{SQL: "FALSE"}
	identity, err := requireIdentity(ctx)
	if err != nil {
		return nothing, err
	}
	var fit filterOptions
	for _, option := range options {
		option(&fit)
	}
	if fit.after < 0 || fit.after >= maxPlaceholders {
		return nothing, fmt.Errorf("%w: a filter cannot come after %d arguments", ErrInvalid, fit.after)
	}

	row, err := c.queries().Filter(ctx, db.FilterParams{
		Tenant: identity.Tenant, Principal: identity.Principal, Credential: identity.Credential,
		Resource: resource, Permission: permission, Alias: fit.alias, First: int32(fit.after) + 1,
	})
	if err != nil {
		return nothing, err
	}
	filter := Filter{SQL: row.Sql}
	for _, arg := range row.Args {
		filter.Args = append(filter.Args, arg)
	}
	return filter, nil
}
