// Package jwtauth authenticates JSON Web Tokens, such as those of an OpenID Connect provider.
//
//	verify, err := jwtauth.New(ctx, jwtauth.Config{Issuer: "https://id.example.com", Audience: "fleet", TenantClaim: "org_id"})
//	if err != nil {
//		return err
//	}
//	authenticate := gate.FirstOf(httpgate.Token(verify), httpgate.Bearer(client))
package jwtauth

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
)

// Config says whose tokens to accept, and whom they stand for.
type Config struct {
	// Issuer and Audience are required, and a token's iss and aud must have them.
	Issuer, Audience string
	// KeysURL is where the issuer publishes its keys. By default the issuer is asked, as OpenID Connect lays down.
	KeysURL string
	// Key replaces the published keys with one public key, or with a shared secret of at least 32 bytes, as a []byte.
	Key crypto.PublicKey
	// Algorithms are those that a token may be signed with. The default is all that fit the keys: RS256, PS256,
	// ES256 and EdDSA with their longer kin, or for a shared secret HS256 with its.
	Algorithms []string
	// Leeway allows for clocks that disagree.
	Leeway time.Duration

	// TenantClaim names the claim that holds the tenant's key. The principal is "user:" and the claim sub.
	TenantClaim string
	// Identify, if set, maps claims to an identity instead. It returns [gate.ErrUnauthenticated] for those that it rejects.
	Identify func(ctx context.Context, claims Claims) (authz.Identity, error)

	// Client fetches the keys. The default is [http.DefaultClient].
	Client *http.Client
}

// Claims are those of a token that has been verified, as encoding/json reads them, with numbers as [json.Number].
type Claims map[string]any

// Text returns a claim that is a string or a number, and otherwise "".
func (c Claims) Text(name string) string {
	switch value := c[name].(type) {
	case string:
		return value
	case json.Number:
		return value.String()
	}
	return ""
}

const (
	minSecret  = 32
	longestKey = 512
)

var (
	publicAlgorithms = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}
	secretAlgorithms = []string{"HS256", "HS384", "HS512"}
)

// New returns a verifier, for each adapter's Token. A token must have an expiry, and a stream ends
// with it. New fetches the issuer's keys, and until ctx ends it follows their rotation.
func New(ctx context.Context, config Config) (gate.Verifier, error) {
	if config.Issuer == "" || config.Audience == "" {
		return nil, fmt.Errorf("%w: both an Issuer and an Audience are required", authz.ErrInvalid)
	}
	algorithms, err := config.algorithms()
	if err != nil {
		return nil, err
	}
	keys, err := config.keys(ctx)
	if err != nil {
		return nil, err
	}
	parser := jwt.NewParser(jwt.WithIssuer(config.Issuer), jwt.WithAudience(config.Audience), jwt.WithValidMethods(algorithms),
		jwt.WithExpirationRequired(), jwt.WithLeeway(config.Leeway), jwt.WithJSONNumber())
	identify := config.Identify
	if identify == nil {
		identify = config.identify
	}
	return func(ctx context.Context, token string) (authz.Identity, error) {
		claims := jwt.MapClaims{}
		if _, err := parser.ParseWithClaims(token, claims, keys); err != nil {
			return authz.Identity{}, errors.Join(gate.ErrUnauthenticated, err)
		}
		identity, err := identify(ctx, Claims(claims))
		if err == nil {
			expiry, _ := claims.GetExpirationTime() // The parser has required one.
			gate.ExpireAt(ctx, expiry.Add(config.Leeway))
		}
		return identity, err
	}, nil
}

func (c Config) algorithms() ([]string, error) {
	fitting := publicAlgorithms
	if secret, isSecret := c.Key.([]byte); isSecret {
		if fitting = secretAlgorithms; len(secret) < minSecret {
			return nil, fmt.Errorf("%w: the secret has %d bytes; the least is %d", authz.ErrInvalid, len(secret), minSecret)
		}
	}
	if len(c.Algorithms) == 0 {
		return fitting, nil
	}
	for _, name := range c.Algorithms {
		if !slices.Contains(fitting, name) {
			return nil, fmt.Errorf("%w: the algorithm %q is not one of %v", authz.ErrInvalid, name, fitting)
		}
	}
	return slices.Clone(c.Algorithms), nil
}

func (c Config) identify(_ context.Context, claims Claims) (authz.Identity, error) {
	identity := authz.Identity{Principal: "user:" + claims.Text("sub")}
	if c.TenantClaim != "" {
		identity.Tenant = claims.Text(c.TenantClaim)
	}
	if claims.Text("sub") == "" {
		return authz.Identity{}, fmt.Errorf("%w: the token has no sub", gate.ErrUnauthenticated)
	}
	if max(len(identity.Principal), len(identity.Tenant)) > longestKey || strings.ContainsRune(identity.Principal+identity.Tenant, 0) {
		return authz.Identity{}, fmt.Errorf("%w: a claim is too long for a key, or holds a NUL", gate.ErrUnauthenticated)
	}
	return identity, nil
}
