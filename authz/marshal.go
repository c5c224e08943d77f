package authz

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A token is VERSION.PAYLOAD.SIGNATURE. The payload is JSON, the signature is the
// HMAC-SHA256 of all before its dot, and both are in unpadded base64url.
const (
	signedVersion = "postern1"
	maxSignedSize = 1 << 20
	minSigningKey = 32
	// maxBit bounds the memory that [Snapshot.Mask] takes.
	maxBit = 1 << 20
)

var signedEncoding = base64.RawURLEncoding.Strict()

type signedPayload struct {
	ExpiresAt time.Time `json:"expires_at"`
	Identity  Identity  `json:"identity"`
	Tenant    string    `json:"tenant"`
	Status    Status    `json:"status"`
	// Permissions and Roles are only those that the assignments lead to.
	Permissions  []signedPermission         `json:"permissions,omitempty"`
	Roles        map[string]*role           `json:"roles,omitempty"`
	Assignments  []assignmentData           `json:"assignments,omitempty"`
	Credential   map[string]credentialGrant `json:"credential,omitempty"`
	Scopes       []signedScope              `json:"scopes,omitempty"`
	OnGlobalRows []string                   `json:"on_global_rows,omitempty"`
}

type signedPermission struct {
	Name      string `json:"name"`
	Namespace string `json:"namespace"`
	Bit       int    `json:"bit"`
}

type signedScope struct {
	Tenant string   `json:"tenant"`
	Path   []string `json:"path,omitempty"`
}

// MarshalSnapshot packs a snapshot, and the scopes to ask it about, into a token
// for a service that has no database. The token is signed with key, a shared
// secret of at least 32 bytes, and is not encrypted. No revocation reaches it: it
// lasts for ttl, or until [Snapshot.ValidUntil] if that is sooner.
//
// The token is postern1.PAYLOAD.SIGNATURE, with JSON and its HMAC-SHA256 in unpadded base64url.
// It shows the identity, its permissions and their scopes, and expires by the receiver's clock.
func MarshalSnapshot(key []byte, ttl time.Duration, snapshot *Snapshot, scopes ...Scope) (string, error) {
	if err := vetSigningKey(key); err != nil {
		return "", err
	}
	if snapshot.orEmpty() != snapshot {
		return "", fmt.Errorf("%w: the snapshot is nil or zero", ErrInvalid)
	}
	payload, now := payloadOf(snapshot), time.Now()
	payload.ExpiresAt = now.Add(min(ttl, maxValidity)).UTC()
	if until := snapshot.validUntil; !until.IsZero() && until.Before(payload.ExpiresAt) {
		payload.ExpiresAt = until.UTC()
	}
	if !now.Before(payload.ExpiresAt) {
		return "", fmt.Errorf("%w: the ttl is not positive, or the snapshot has expired", ErrInvalid)
	}
	for _, scope := range scopes {
		payload.Scopes = append(payload.Scopes, signedScope{scope.tenant, scope.path})
	}

	encoded, err := json.Marshal(payload)
	if err != nil {
		return "", fmt.Errorf("encode the snapshot: %w", err)
	}
	token := sign(key, signedVersion+"."+signedEncoding.EncodeToString(encoded))
	if err := vetSignedSize(token); err != nil {
		return "", err
	}
	return token, nil
}

// UnmarshalSnapshot returns what [MarshalSnapshot] packed, with the token's expiry
// as [Snapshot.ValidUntil]. A token over 1 MiB is [ErrTooLarge]. One that is
// malformed, wrongly signed, expired or of an unknown version is [ErrInvalid].
func UnmarshalSnapshot(key []byte, token string) (*Snapshot, []Scope, error) {
	payload, err := openSigned(key, token)
	if err != nil {
		return nil, nil, err
	}
	if !time.Now().Before(payload.ExpiresAt) {
		return nil, nil, fmt.Errorf("%w: the token expired at %s", ErrInvalid, payload.ExpiresAt.Format(time.RFC3339))
	}
	snapshot, err := payload.snapshot()
	if err != nil {
		return nil, nil, fmt.Errorf("%w: the token is malformed: %w", ErrInvalid, err)
	}
	scopes := make([]Scope, len(payload.Scopes))
	for i, scope := range payload.Scopes {
		scopes[i] = Scope{tenant: scope.Tenant, path: scope.Path}
	}
	return snapshot, scopes, nil
}

func vetSigningKey(key []byte) error {
	if len(key) < minSigningKey {
		return fmt.Errorf("%w: the signing key has %d bytes; the least is %d", ErrInvalid, len(key), minSigningKey)
	}
	return nil
}

func vetSignedSize(token string) error {
	if len(token) > maxSignedSize {
		return fmt.Errorf("%w: the token has %d bytes; the limit is %d", ErrTooLarge, len(token), maxSignedSize)
	}
	return nil
}

func sign(key []byte, body string) string {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(body))
	return body + "." + signedEncoding.EncodeToString(mac.Sum(nil))
}

// openSigned parses nothing that is not signed.
func openSigned(key []byte, token string) (payload signedPayload, err error) {
	if err := vetSigningKey(key); err != nil {
		return payload, err
	}
	if err := vetSignedSize(token); err != nil {
		return payload, err
	}
	parts := strings.SplitN(token, ".", 3)
	switch {
	case len(parts) != 3:
		return payload, fmt.Errorf("%w: the token is malformed: it has not three parts", ErrInvalid)
	case parts[0] != signedVersion:
		return payload, fmt.Errorf("%w: the token has version %.20q, and this program reads %q",
			ErrInvalid, parts[0], signedVersion)
	case !hmac.Equal([]byte(token), []byte(sign(key, parts[0]+"."+parts[1]))):
		return payload, fmt.Errorf("%w: the token's signature is wrong", ErrInvalid)
	}
	encoded, err := signedEncoding.DecodeString(parts[1])
	if err == nil {
		err = json.Unmarshal(encoded, &payload)
	}
	if err != nil {
		return payload, fmt.Errorf("%w: the token is malformed: %w", ErrInvalid, err)
	}
	return payload, nil
}

func payloadOf(s *Snapshot) signedPayload {
	payload := signedPayload{
		Identity: s.identity, Tenant: s.tenant, Status: s.status, Credential: s.limitsForToken(),
		Roles: make(map[string]*role),
	}
	if s.tenant == "" {
		payload.OnGlobalRows = s.catalog.OnGlobalRows
	}
	numbers, granted := make(map[*role]string), make(map[string][]string)
	for _, reference := range slices.Sorted(maps.Keys(s.marks)) {
		at := s.marks[reference]
		for _, held := range at.holdings {
			if numbers[held.role] == "" {
				numbers[held.role] = strconv.Itoa(len(numbers))
				payload.Roles[numbers[held.role]] = held.role
				maps.Copy(granted, held.role.Grants)
			}
			payload.Assignments = append(payload.Assignments,
				assignmentData{Role: numbers[held.role], Path: at.path, Narrows: at.narrows, Platform: held.platform})
		}
	}
	for _, permission := range s.catalog.Permissions {
		if _, ok := granted[permission.Name]; ok {
			payload.Permissions = append(payload.Permissions,
				signedPermission{permission.Name, permission.Namespace, permission.Bit})
		} else if len(s.catalog.Forbids) > 0 {
			delete(payload.Credential, permission.Name)
		}
	}
	return payload
}

func (p signedPayload) snapshot() (*Snapshot, error) {
	known := &catalog{Roles: p.Roles, OnGlobalRows: p.OnGlobalRows}
	for _, permission := range p.Permissions {
		if permission.Bit < 0 || permission.Bit > maxBit {
			return nil, fmt.Errorf("bit %d is out of range", permission.Bit)
		}
		known.Permissions = append(known.Permissions,
			Permission{Name: permission.Name, Namespace: permission.Namespace, Bit: permission.Bit})
	}
	s := &Snapshot{
		identity: p.Identity, tenant: p.Tenant, status: p.Status,
		catalog: known, credential: p.Credential, validUntil: p.ExpiresAt,
	}
	if err := s.mark(p.Assignments, nil); err != nil {
		return nil, err
	}
	return s, nil
}

// limitsForToken writes the rules under "forbid" as the limits of a key, which every release's reader obeys.
func (s *Snapshot) limitsForToken() map[string]credentialGrant {
	if len(s.catalog.Forbids) == 0 {
		return s.credential
	}
	if s.identity.Credential != "" {
		limits := maps.Clone(s.credential)
		maps.DeleteFunc(limits, func(permission string, _ credentialGrant) bool { return s.unforbidden(permission) != allowed })
		return limits
	}
	limits := map[string]credentialGrant{levelGrant: {Level: math.MaxInt32}}
	for _, permission := range s.catalog.Permissions {
		if left := s.unforbidden(permission.Name); left != denied {
			limits[permission.Name] = credentialGrant{Rows: left == dependsOnRow}
		}
	}
	return limits
}
