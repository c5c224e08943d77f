package cache

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
)

var tokenKey = []byte(strings.Repeat("k", 32))

// tokenPayload is version 1 of the format, which must stay readable.
const tokenPayload = `{"expires_at": "2100-01-01T00:00:00Z", "tenant": "1", "status": "active",
	"identity": {"tenant": "1", "principal": "user:ana", "credential": "c"},
	"permissions": [{"name": "site:read", "namespace": "site", "bit": 3}],
	"roles": {"0": {"grants": {"site:read": [""]}}},
	"assignments": [{"role": "0", "path": ["region:1"], "narrows": true}],
	"credential": {"site:read": {"within": [[["region:1", "site:11"]]]}},
	"scopes": [{"tenant": "1", "path": ["region:1", "site:11"]}]}`

func signedToken(version, payload string) string {
	body := version + "." + base64.RawURLEncoding.EncodeToString([]byte(payload))
	mac := hmac.New(sha256.New, tokenKey)
	mac.Write([]byte(body))
	return body + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

func TestAnUnmarshalledSnapshotAnswersAsTheOriginal(t *testing.T) {
	t.Parallel()
	r := newCacheRig(t, unheard)
	r.owner(`SELECT authz.create_role('1', 'custom', '{miner:reboot}'), authz.assign('1', 'user:ana', 'custom', 'site:12'),
		authz.assign('1', 'user:ana', 'customer'), authz.assign(NULL, 'user:bo', 'viewer'), authz.assign('1', 'authenticated', 'lockdown', 'site:13', true)`)
	scopes := []authz.Scope{{}}
	for _, reference := range []string{"", "region:1", "site:11", "site:12", "site:13", "miner:1"} {
		scope, err := r.Scope(r.as("ana"), reference)
		require.NoError(t, err)
		scopes = append(scopes, scope)
	}
	key := r.withKey("root", `{"permissions": ["site:read", "miner:read"], "limits": [{"permissions": ["site:read"], "within": ["site:12"]}]}`)
	for _, ctx := range []context.Context{r.as("ana"), r.as("bo"), r.as("root"), r.as("nobody"), key} {
		want, err := r.Resolve(ctx)
		require.NoError(t, err)
		token, err := authz.MarshalSnapshot(tokenKey, time.Minute, want, scopes...)
		require.NoError(t, err)
		got, gotScopes, err := authz.UnmarshalSnapshot(tokenKey, token)
		require.NoError(t, err)

		assert.Equal(t, want.Identity(), got.Identity())
		assert.Equal(t, want.Status(), got.Status())
		assert.Equal(t, want.Permissions(), got.Permissions())
		assert.Equal(t, want.Reach("site:read"), got.Reach("site:read"))
		for i, scope := range scopes {
			assert.Equal(t, want.PermissionsAt(scope), got.PermissionsAt(gotScopes[i]))
			assert.Equal(t, want.Level(scope), got.Level(gotScopes[i]))
			assert.Equal(t, want.Mask("miner", scope), got.Mask("miner", gotScopes[i]))
		}
	}
}

func TestATokenCannotOutliveItsSnapshot(t *testing.T) {
	t.Parallel()
	snapshot, scopes, err := authz.UnmarshalSnapshot(tokenKey, signedToken("postern1", tokenPayload))
	require.NoError(t, err)
	require.True(t, snapshot.Has("site:read", scopes[0]))
	for _, ttl := range []time.Duration{time.Minute, time.Hour} {
		token, err := authz.MarshalSnapshot(tokenKey, ttl, snapshot)
		require.NoError(t, err)
		snapshot, _, err = authz.UnmarshalSnapshot(tokenKey, token)
		require.NoError(t, err)
		assert.LessOrEqual(t, time.Until(snapshot.ValidUntil()), time.Minute)
	}
}

func TestBadTokensAndArgumentsAreRefusedWithTheCause(t *testing.T) {
	t.Parallel()
	good := signedToken("postern1", tokenPayload)
	edited := func(from, to string) string {
		return signedToken("postern1", strings.Replace(tokenPayload, from, to, 1))
	}
	for token, cause := range map[string]string{
		"":                                    "malformed",
		good[:len(good)-1]:                    "signature",
		strings.Replace(good, ".e", ".f", 1):  "signature",
		signedToken("postern2", tokenPayload): "version",
		signedToken("postern1", "["):          "malformed",
		signedToken("postern1", "{}"):         "expired",
		edited("2100", "2001"):                "expired",
		edited(`"bit": 3`, `"bit": -1`):       "bit -1",
		edited(`"role": "0"`, `"role": "1"`):  `role "1"`,
	} {
		snapshot, _, err := authz.UnmarshalSnapshot(tokenKey, token)
		assert.ErrorIs(t, err, authz.ErrInvalid)
		assert.ErrorContains(t, err, cause)
		assert.Nil(t, snapshot)
	}
	_, _, err := authz.UnmarshalSnapshot(tokenKey, edited("user:ana", strings.Repeat("a", 1<<20)))
	assert.ErrorIs(t, err, authz.ErrTooLarge)
	_, _, err = authz.UnmarshalSnapshot([]byte(strings.Repeat("x", 32)), good)
	assert.ErrorContains(t, err, "signature")
	_, _, err = authz.UnmarshalSnapshot(nil, good)
	assert.ErrorContains(t, err, "signing key")

	snapshot, _, err := authz.UnmarshalSnapshot(tokenKey, good)
	require.NoError(t, err)
	_, err = authz.MarshalSnapshot(tokenKey[:31], time.Minute, snapshot)
	assert.ErrorContains(t, err, "signing key")
	_, err = authz.MarshalSnapshot(tokenKey, 0, snapshot)
	assert.ErrorContains(t, err, "ttl")
	_, err = authz.MarshalSnapshot(tokenKey, time.Minute, nil)
	assert.ErrorContains(t, err, "nil")
}

// The input is tried as it is and as a signed payload, since nothing unsigned reaches the parser.
func FuzzUnmarshalSnapshot(f *testing.F) {
	f.Add(tokenPayload)
	f.Add(signedToken("postern1", tokenPayload))
	f.Fuzz(func(t *testing.T, input string) {
		for _, token := range []string{input, signedToken("postern1", input)} {
			snapshot, scopes, err := authz.UnmarshalSnapshot(tokenKey, token)
			if err != nil {
				require.True(t, errors.Is(err, authz.ErrInvalid) || errors.Is(err, authz.ErrTooLarge), err)
				require.Nil(t, snapshot)
				continue
			}
			require.False(t, snapshot.Has("site:read", authz.Scope{}))
			snapshot.Reach("site:read")
			for _, scope := range scopes {
				snapshot.Level(scope)
				require.True(t, snapshot.Mask("site", scope).Sign() == 0 || len(snapshot.PermissionsAt(scope)) > 0)
			}
		}
	})
}
