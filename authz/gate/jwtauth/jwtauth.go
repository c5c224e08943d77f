// Package jwtauth authenticates JSON Web Tokens, such as those of an OpenID Connect provider.
//
//	verify, err := jwtauth.New(ctx, jwtauth.Config{
//		Issuer: "https://id.example.com", Audience: "fleet", TenantClaim: "org_id",
//	})
//	if err != nil {
//		return err
//	}
//	authenticate := gate.FirstOf(httpgate.Token(verify), httpgate.Bearer(client))
//
// A token that is not for signing in is refused: a logout token, or one whose typ names another purpose.
// So is one whose header has crit. An ID token passes if Audience is a client's id, unless [Config.TokenType]
// keeps it out. Convert a raw Ed25519 key to ed25519.PublicKey, or it counts as a shared secret.
//
// # Key rotation
//
// [New] fails if it can use none of the issuer's keys. Every address, a redirect's too, must be https or on
// this machine. The keys are fetched every 5 minutes, and one that the issuer has withdrawn is dropped.
//
// A token that no known key has signed waits for a fetch, unless its header or claims already refuse it.
// All who wait share that fetch. After a burst of 3 there is at most one a second, and each may take
// 10 seconds. If a fetch fails, or its answer is not a key set, the known keys stay in use and slog gets a warning.
package jwtauth

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
)

// Config says whose tokens to accept, and whom they stand for.
type Config struct {
	// Issuer and Audience are required, and a token's iss and aud must have them.
	Issuer, Audience string
	// AudienceClaim names the claim that must have Audience, for an issuer that sends no aud: "client_id" for Cognito,
	// "azp" for Clerk. A token that does have an aud must have Audience there too.
	AudienceClaim string
	// TokenType, if set, is the typ that a token's header must have. "at+jwt" admits only access tokens (RFC 9068).
	// By default a token is refused if its typ names another purpose, as "logout+jwt" does.
	TokenType string
	// KeysURL is where the issuer publishes its keys. By default the issuer is asked, as OpenID Connect lays down.
	KeysURL string
	// Key replaces the published keys with an *rsa.PublicKey, *ecdsa.PublicKey or ed25519.PublicKey, or with a shared
	// secret of at least 32 bytes, as a []byte. Parse a key's file first: [New] refuses its bytes.
	Key crypto.PublicKey
	// Algorithms are those that a token may be signed with. The default is all that fit the keys: RS256, PS256,
	// ES256 and EdDSA with their longer kin, or for a shared secret HS256 with its.
	Algorithms []string
	// Leeway allows for clocks that disagree.
	Leeway time.Duration

	// TenantClaim names the claim that holds the tenant's key, as for [Claims.Text]. If it is missing or null, the user
	// has no tenant. If it is not text, the token is refused. The principal is "user:" and the claim sub.
	TenantClaim string
	// RequestClaims gives, for each value that the model reads with authz.request, the claim that holds it, as for
	// [Claims.Text]. True and false are spelled so, and a list has its items between spaces. Any other claim is left out.
	RequestClaims map[string]string
	// Identify, if set, maps claims to an identity instead. It rejects a token by returning [gate.ErrUnauthenticated].
	Identify func(ctx context.Context, claims Claims) (authz.Identity, error)

	// Client fetches the keys. The default is [http.DefaultClient].
	Client *http.Client
}

// New returns a verifier, for each adapter's Token. A token must have an expiry, and a stream ends
// with it. New fetches the issuer's keys, and until ctx ends it follows their rotation.
func New(ctx context.Context, config Config) (gate.Verifier, error) {
	if config.Issuer == "" || config.Audience == "" {
		return nil, fmt.Errorf("%w: both an Issuer and an Audience are required", authz.ErrInvalid)
	}
	var err error
	if config.Algorithms, err = config.algorithms(); err != nil {
		return nil, err
	}
	checkSignature, err := config.signatureCheck(ctx)
	if err != nil {
		return nil, err
	}
	if config.Identify == nil {
		config.Identify = config.identify
	}
	parser := jwt.NewParser(jwt.WithJSONNumber())
	return func(ctx context.Context, text string) (authz.Identity, error) {
		// The signature comes last, so that a token which is refused anyway never waits for the issuer's keys.
		claims := jwt.MapClaims{}
		token, _, err := parser.ParseUnverified(text, claims)
		if err == nil {
			err = errors.Join(config.checkHeader(token), config.checkClaims(claims))
		}
		if err == nil {
			err = checkSignature(ctx, token)
		}
		if err != nil {
			return authz.Identity{}, errors.Join(gate.ErrUnauthenticated, err)
		}
		identity, err := config.Identify(ctx, Claims(claims))
		if err == nil {
			expiry, _ := claims.GetExpirationTime() // checkClaims has required one.
			gate.ExpireAt(ctx, expiry.Add(config.Leeway))
			gate.AddRequest(ctx, config.request(Claims(claims)))
		}
		return identity, err
	}, nil
}

func (c Config) signatureCheck(ctx context.Context) (func(context.Context, *jwt.Token) error, error) {
	if c.Key != nil {
		keys, err := c.fixedKeys()
		return func(_ context.Context, token *jwt.Token) error { return keys.verify(token) }, err
	}
	issuer, err := c.findIssuer(ctx)
	if err != nil {
		return nil, err
	}
	ring, err := newKeyring(ctx, issuer.fetchKeys)
	if err != nil {
		return nil, err
	}
	return ring.verify, nil
}
