package authz

import (
	"context"
	"fmt"
	"hash/maphash"
)

// Identity says who is calling. The application vouches for it.
type Identity struct {
	// Tenant is the tenant's key: "default" in a model without tenants. It may be
	// empty where there is none yet, as at sign-up; then every check denies.
	Tenant string `json:"tenant"`
	// Principal is "user:ID", "service:NAME", or "anyone" for a caller who has not signed in.
	Principal string `json:"principal"`
	// Credential is the id, never the secret, of the API key in use, if any.
	Credential string `json:"credential,omitempty"`
}

type identityKey struct{}

var hashSeed = maphash.MakeSeed()

// caller is an identity in a context, with the hash that each cached check and each statement would otherwise compute.
type caller struct {
	Identity
	hash uint64
}

func callerFrom(ctx context.Context) *caller {
	found, _ := ctx.Value(identityKey{}).(*caller)
	return found
}

// WithIdentity returns a context in which a [Client] acts as identity.
func WithIdentity(ctx context.Context, identity Identity) context.Context {
	return context.WithValue(ctx, identityKey{}, &caller{identity, maphash.Comparable(hashSeed, identity)})
}

// IdentityFrom returns the identity in ctx, if it has one that names a principal.
func IdentityFrom(ctx context.Context) (Identity, bool) {
	found := callerFrom(ctx)
	if found == nil {
		return Identity{}, false
	}
	return found.Identity, found.Principal != ""
}

func requireIdentity(ctx context.Context) (Identity, error) {
	identity, ok := IdentityFrom(ctx)
	if !ok {
		return Identity{}, ErrNoIdentity
	}
	if !isText(identity.Tenant) || !isText(identity.Principal) || !isText(identity.Credential) {
		return Identity{}, fmt.Errorf("%w: the identity holds a NUL or is not UTF-8", ErrInvalid)
	}
	return identity, nil
}
