package authz

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/postern-authz/postern/db"
)

// resolution is what the function authz._resolve returns.
type resolution struct {
	Tenant  string `json:"tenant"`
	Status  Status `json:"status"`
	Standby bool   `json:"standby"`
	// Catalog is absent when the one that the client named is current.
	Catalog     *catalog         `json:"catalog"`
	Assignments []assignmentData `json:"assignments"`
	// Roles holds the custom ones among the assignments.
	Roles      map[string]*role           `json:"roles"`
	Credential map[string]credentialGrant `json:"credential"`
	// ValidFor is the number of seconds until the next start or expiry.
	ValidFor *float64 `json:"valid_for"`
}

type assignmentData struct {
	Role     string   `json:"role"`
	Path     []string `json:"path"`
	Narrows  bool     `json:"narrows"`
	Platform bool     `json:"platform"`
}

// credentialGrant is what a credential leaves of one permission.
type credentialGrant struct {
	// Within has an entry for each limit, listing the paths of which a scope must be under one.
	Within [][][]string `json:"within,omitempty"`
	// Rows is whether a limit tests the row itself.
	Rows bool `json:"rows,omitempty"`
}

// Resolve reads everything that the caller holds, in one query.
func (c *Client) Resolve(ctx context.Context) (*Snapshot, error) {
	identity, err := requireIdentity(ctx)
	if err != nil {
		return nil, err
	}
	return c.resolve(ctx, identity)
}

func (c *Client) resolve(ctx context.Context, identity Identity) (*Snapshot, error) {
	params := db.ResolveParams{Tenant: identity.Tenant, Principal: identity.Principal, Credential: identity.Credential}
	known := c.catalog.Load()
	if known != nil {
		params.Revision = known.Revision
	}
	asked := time.Now()
	encoded, err := c.queries().Resolve(ctx, params)
	if err != nil {
		return nil, err
	}

	var resolved resolution
	if err := json.Unmarshal(encoded, &resolved); err != nil {
		return nil, fmt.Errorf("read the snapshot: %w", err)
	}
	if resolved.Catalog == nil {
		resolved.Catalog = known
	} else {
		c.catalog.Store(resolved.Catalog)
	}
	return newSnapshot(identity, resolved, asked)
}

// A time.Duration ends at 292 years, and an expiry need not.
const maxValidity = 100 * 365 * 24 * time.Hour

func newSnapshot(identity Identity, resolved resolution, asked time.Time) (*Snapshot, error) {
	s := &Snapshot{
		identity:   identity,
		tenant:     resolved.Tenant,
		status:     resolved.Status,
		catalog:    resolved.Catalog,
		marks:      make(map[string]*mark),
		credential: resolved.Credential,
	}
	if resolved.ValidFor != nil {
		s.validUntil = asked.Add(time.Duration(min(*resolved.ValidFor, maxValidity.Seconds()) * float64(time.Second)))
	}
	for _, assignment := range resolved.Assignments {
		held := cmp.Or(resolved.Roles[assignment.Role], s.catalog.Roles[assignment.Role])
		if held == nil {
			return nil, fmt.Errorf("read the snapshot: role %q is not in the catalog", assignment.Role)
		}
		at := s.marks[last(assignment.Path)]
		if at == nil {
			at = &mark{path: assignment.Path}
			s.marks[last(assignment.Path)] = at
		}
		at.narrows = at.narrows || assignment.Narrows
		at.holdings = append(at.holdings, holding{role: held, platform: assignment.Platform})
	}
	return s, nil
}
