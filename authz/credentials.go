package authz

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/lib/errand"
)

// Credential is an API key: its principal's live permissions, cut down by a spec.
type Credential struct {
	Tenant    string         `json:"tenant"`
	Principal string         `json:"principal"`
	Name      string         `json:"name"`
	Spec      CredentialSpec `json:"spec"`
	// ExpiresAt is zero for never.
	ExpiresAt time.Time `json:"expires_at,omitzero"`

	// The rest is set in lists, and ignored otherwise. LastUsedAt may lag by a minute.
	ID         string    `json:"id,omitempty"`
	CreatedAt  time.Time `json:"created_at,omitzero"`
	RevokedAt  time.Time `json:"revoked_at,omitzero"`
	LastUsedAt time.Time `json:"last_used_at,omitzero"`
}

// CredentialSpec says the most that a credential allows.
type CredentialSpec struct {
	// Permissions may hold wildcards such as "miner:*".
	Permissions []string `json:"permissions"`
	Limits      []Limit  `json:"limits,omitempty"`
	// Level is what [Snapshot.Level] gives at most. It never gives more than the principal has there,
	// and gives 0 where a limit that binds all permissions does not hold, or would have to read a row.
	Level int `json:"level,omitempty"`
}

// Limit narrows some of a credential's permissions. All of its parts must hold,
// and an empty part holds always.
type Limit struct {
	// Permissions are those that the limit binds; none means all.
	Permissions []string `json:"permissions,omitempty"`
	// Within lists subtrees, of which the scope must be in one.
	Within []string `json:"within,omitempty"`
	// Match gives globs for an attribute, of which one must match all of it, in
	// either letter case. Only * and ? are special.
	Match map[string][]string `json:"match,omitempty"`
	// Max gives the highest value of a numeric attribute.
	Max map[string]json.Number `json:"max,omitempty"`
	// When lists conditions that the row must meet.
	When []string `json:"when,omitempty"`
	// Any lists alternatives, of which one must hold. They have no Permissions or Any
	// of their own. An Any that is empty but not nil is [ErrInvalid].
	Any []Limit `json:"any,omitzero"`
}

func (l Limit) isText() bool {
	texts := slices.Concat(l.Permissions, l.Within, l.When)
	for _, globs := range l.Match {
		texts = append(texts, globs...)
	}
	return areText(texts) && !slices.ContainsFunc(l.Any, func(member Limit) bool { return !member.isText() })
}

// CreateCredential issues a key. Only a hash of the secret is stored, so this is
// the one time that it can be shown.
func (a *Admin) CreateCredential(ctx context.Context, credential Credential) (id, secret string, err error) {
	credential.Spec.Permissions = notNil(credential.Spec.Permissions)
	// JSON would quietly replace what is not UTF-8.
	if !(Limit{Permissions: credential.Spec.Permissions, Any: credential.Spec.Limits}).isText() {
		return "", "", errNotText
	}
	spec, err := json.Marshal(credential.Spec)
	if err != nil {
		return "", "", fmt.Errorf("%w: the spec: %w", ErrInvalid, err)
	}
	row, err := a.queries.CreateCredential(ctx, db.CreateCredentialParams{
		Tenant: credential.Tenant, Principal: credential.Principal, Name: credential.Name,
		Spec: string(spec), ExpiresAt: timeOrNull(credential.ExpiresAt),
	})
	if err != nil {
		return "", "", err
	}
	return row.ID, row.Secret, nil
}

// RevokeCredential ends a key at once.
func (a *Admin) RevokeCredential(ctx context.Context, tenant, id string) error {
	return a.queries.RevokeCredential(ctx, db.RevokeCredentialParams{Tenant: tenant, ID: id})
}

// ExpireCredential makes a key expire no later than at. It never extends one.
func (a *Admin) ExpireCredential(ctx context.Context, tenant, id string, at time.Time) error {
	return a.queries.ExpireCredential(ctx, db.ExpireCredentialParams{Tenant: tenant, ID: id, ExpiresAt: timeOrNull(at)})
}

// ListCredentials lists a principal's keys, or with "" all of the tenant's, by id.
func (a *Admin) ListCredentials(ctx context.Context, tenant, principal string, page Page) (List[Credential], error) {
	return paged(page, func(credential Credential) string { return credential.ID }, func(size int32) ([]Credential, error) {
		rows, err := a.queries.ListCredentials(ctx, db.ListCredentialsParams{Tenant: tenant, OfPrincipal: principal, After: page.After, PageSize: size})
		credentials := make([]Credential, len(rows))
		for i, row := range rows {
			credentials[i] = Credential{
				Tenant: tenant, Principal: row.Principal, Name: row.Name, ExpiresAt: row.ExpiresAt.Time,
				ID: row.ID, CreatedAt: row.CreatedAt.Time, RevokedAt: row.RevokedAt.Time, LastUsedAt: row.LastUsedAt.Time,
			}
			err = errors.Join(err, json.Unmarshal(row.Spec, &credentials[i].Spec))
		}
		return credentials, err
	})
}

// Authenticate returns the identity that a secret stands for. A secret that is
// unknown, revoked or expired, or whose principal is disabled, is
// [ErrBadCredential]. Only its hash goes to the database.
func (c *Client) Authenticate(ctx context.Context, secret string) (Identity, error) {
	hash := sha256.Sum256([]byte(secret))
	identity, err := c.authenticate(ctx, hash[:])
	if errors.Is(err, pgx.ErrNoRows) {
		err = ErrBadCredential
	}
	if err != nil {
		return Identity{}, err
	}
	return identity, nil
}

func (c *Client) authenticate(ctx context.Context, hash []byte) (Identity, error) {
	if e := errand.From(ctx); e != nil {
		got, err := c.fetch(ctx, e, db.AdmitParams{Hash: hash, Resolve: c.cache == nil})
		return got.identity, err
	}
	row, err := c.queries().Authenticate(ctx, hash)
	return Identity(row), err
}
