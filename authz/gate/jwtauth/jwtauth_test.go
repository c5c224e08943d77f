package jwtauth_test

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/authz/gate/jwtauth"
	"github.com/postern-authz/postern/authz/httpgate"
	"github.com/postern-authz/postern/internal/rig/gatetest"
)

// issuer is an OpenID Connect provider on loopback, with one key at a time.
type issuer struct {
	*httptest.Server
	key     atomic.Pointer[ed25519.PrivateKey]
	fetches atomic.Int64
}

func newIssuer(t *testing.T) *issuer {
	i, mux := new(issuer), http.NewServeMux()
	mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer": %q, "jwks_uri": "%[1]s/keys"}`, i.URL)
	})
	mux.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
		i.fetches.Add(1)
		fmt.Fprintf(w, `{"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": %q, "x": %[1]q}]}`, i.keyID())
	})
	i.rotate()
	i.Server = httptest.NewServer(mux)
	t.Cleanup(i.Close)
	return i
}

func (i *issuer) rotate() {
	_, key, _ := ed25519.GenerateKey(nil)
	i.key.Store(&key)
}

func (i *issuer) keyID() string {
	return base64.RawURLEncoding.EncodeToString(i.key.Load().Public().(ed25519.PublicKey))
}

// token is Olga's, but for the changes.
func (i *issuer) token(changes jwt.MapClaims) *jwt.Token {
	claims := jwt.MapClaims{"iss": i.URL, "aud": "fleet", "sub": "olga", "org": 1, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims)
	token.Header["kid"] = i.keyID()
	return token
}

func (i *issuer) sign(changes jwt.MapClaims) string {
	signed, _ := i.token(changes).SignedString(*i.key.Load())
	return signed
}

func (i *issuer) verifier(t *testing.T) gate.Verifier {
	verify, err := jwtauth.New(t.Context(), jwtauth.Config{Issuer: i.URL, Audience: "fleet", TenantClaim: "org"})
	require.NoError(t, err)
	return verify
}

func TestOneServerTakesGoodTokensAndKeys(t *testing.T) {
	t.Parallel()
	w, i := gatetest.New(t), newIssuer(t)
	g := httpgate.New(w.Gate(gate.Config{}), httpgate.Config{Authenticate: gate.FirstOf(httpgate.Token(i.verifier(t)), httpgate.Bearer(w.Client))})
	mux := http.NewServeMux()
	g.Handle(mux, "GET /miners/{id}", gate.Require("miner:read").At("miner", httpgate.PathValue("id")), gatetest.Say("ok"))
	site := gatetest.Serve(t, g.Protect(mux))
	assert.Equal(t, "ok", site.Do(t, "GET /miners/1", "Bearer "+i.sign(nil)).Body)
	assert.Equal(t, "ok", site.Do(t, "GET /miners/1", w.Bearer(t, "user:olga")).Body)
	assert.Equal(t, http.StatusForbidden, site.Do(t, "GET /miners/2", "Bearer "+i.sign(nil)).Status)

	resigned := func(method jwt.SigningMethod, key any) string {
		token := i.token(nil)
		token.Method, token.Header["alg"] = method, method.Alg()
		signed, err := token.SignedString(key)
		require.NoError(t, err)
		return signed
	}
	_, forged, _ := ed25519.GenerateKey(nil)
	for name, token := range map[string]string{
		"another issuer":                i.sign(jwt.MapClaims{"iss": "https://example.com"}),
		"another audience":              i.sign(jwt.MapClaims{"aud": "shop"}),
		"no audience":                   i.sign(jwt.MapClaims{"aud": nil}),
		"expired":                       i.sign(jwt.MapClaims{"exp": time.Now().Unix() - 1}),
		"no expiry":                     i.sign(jwt.MapClaims{"exp": nil}),
		"not yet valid":                 i.sign(jwt.MapClaims{"nbf": time.Now().Unix() + 600}),
		"nobody":                        i.sign(jwt.MapClaims{"sub": nil}),
		"a name that is too long":       i.sign(jwt.MapClaims{"sub": strings.Repeat("x", 600)}),
		"a NUL":                         i.sign(jwt.MapClaims{"org": "1\x00"}),
		"unsigned":                      resigned(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType),
		"the public key for a secret":   resigned(jwt.SigningMethodHS256, []byte(i.key.Load().Public().(ed25519.PublicKey))),
		"another key under the same id": resigned(jwt.SigningMethodEdDSA, forged),
		"no token at all":               "a.b.c",
	} {
		assert.Equal(t, http.StatusUnauthorized, site.Do(t, "GET /miners/1", "Bearer "+token).Status, name)
	}
}

func TestRotationIsFollowedButUnknownKeysCauseFewFetches(t *testing.T) {
	t.Parallel()
	i := newIssuer(t)
	verify, old := i.verifier(t), i.sign(nil)
	i.rotate()
	identity, err := verify(t.Context(), i.sign(nil))
	require.NoError(t, err)
	assert.Equal(t, authz.Identity{Tenant: "1", Principal: "user:olga"}, identity)
	for range 100 {
		_, err = verify(t.Context(), old)
		require.ErrorIs(t, err, gate.ErrUnauthenticated)
	}
	assert.Less(t, i.fetches.Load(), int64(20))
}

func TestAStreamEndsWhenItsTokenDoes(t *testing.T) {
	t.Parallel()
	w, i := gatetest.New(t), newIssuer(t)
	verify := i.verifier(t)
	ctx, cancel := context.WithTimeout(t.Context(), gatetest.Patience)
	defer cancel()
	_, err := w.Gate(gate.Config{RecheckEvery: time.Hour}).Stream(ctx, gate.Call{
		Rule: gate.Authenticated(),
		Authenticate: func(ctx context.Context) (authz.Identity, error) {
			return verify(ctx, i.sign(jwt.MapClaims{"exp": time.Now().Unix() + 3}))
		},
	}, func(ctx context.Context, _ *gate.Stream) error {
		<-ctx.Done()
		return nil
	})
	assert.ErrorIs(t, err, gate.ErrUnauthenticated)
}

func TestASharedSecretAndClaimsOfYourOwn(t *testing.T) {
	t.Parallel()
	secret := []byte("thirty-two bytes, or a few more..")
	verify, err := jwtauth.New(t.Context(), jwtauth.Config{Issuer: "us", Audience: "fleet", Key: secret,
		Identify: func(_ context.Context, claims jwtauth.Claims) (authz.Identity, error) {
			return authz.Identity{Tenant: claims.Text("org"), Principal: "service:" + claims.Text("client")}, nil
		}})
	require.NoError(t, err)
	token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{
		"iss": "us", "aud": []string{"shop", "fleet"}, "exp": time.Now().Unix() + 600, "org": int64(9007199254740993), "client": "cron",
	}).SignedString(secret)
	identity, err := verify(t.Context(), token)
	require.NoError(t, err)
	assert.Equal(t, authz.Identity{Tenant: "9007199254740993", Principal: "service:cron"}, identity)
}

func TestAnUnsafeConfigIsRefused(t *testing.T) {
	t.Parallel()
	i := newIssuer(t)
	for cause, config := range map[string]jwtauth.Config{
		"an Audience":     {Issuer: i.URL},
		"the least is 32": {Issuer: i.URL, Audience: "a", Key: []byte("short")},
		`"none"`:          {Issuer: i.URL, Audience: "a", Algorithms: []string{"none"}},
		`"HS256"`:         {Issuer: i.URL, Audience: "a", Algorithms: []string{"HS256"}},
		"https":           {Issuer: "http://id.invalid", Audience: "a"},
		"calls itself":    {Issuer: i.URL + "/", Audience: "a"},
		"fetch the keys":  {Issuer: i.URL, Audience: "a", KeysURL: i.URL + "/missing"},
	} {
		_, err := jwtauth.New(t.Context(), config)
		assert.ErrorContains(t, err, cause)
	}
}
