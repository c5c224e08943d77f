package jwtauth

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/time/rate"

	"github.com/postern-authz/postern/authz"
)

const (
	fetchTimeout = 10 * time.Second
	maxDiscovery = 1 << 20
	// refreshEvery bounds how long a key that the issuer has withdrawn is still accepted.
	refreshEvery = 5 * time.Minute
	// A token with an unknown key id makes the keys be fetched at once, but anyone can send one.
	unknownEvery = 5 * time.Second
	unknownBurst = 3
	unknownWait  = 2 * time.Second
)

func (c Config) keys(ctx context.Context) (jwt.Keyfunc, error) {
	if c.Key != nil {
		return func(*jwt.Token) (any, error) { return c.Key, nil }, nil
	}
	address := c.KeysURL
	if address == "" {
		var err error
		if address, err = c.discover(ctx); err != nil {
			return nil, fmt.Errorf("ask %s for its keys: %w", c.Issuer, err)
		}
	}
	if err := requireSecure(address); err != nil {
		return nil, err
	}
	keys, err := keyfunc.NewDefaultOverrideCtx(ctx, []string{address}, keyfunc.Override{
		Client: c.Client, HTTPTimeout: fetchTimeout, NoErrorReturnFirstHTTPReq: new(false), RefreshInterval: refreshEvery,
		RefreshUnknownKID: rate.NewLimiter(rate.Every(unknownEvery), unknownBurst), RateLimitWaitMax: unknownWait,
	})
	if err != nil {
		return nil, fmt.Errorf("fetch the keys: %w", err)
	}
	return keys.Keyfunc, nil
}

// discover returns the address of the issuer's keys.
func (c Config) discover(ctx context.Context) (string, error) {
	if err := requireSecure(c.Issuer); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(c.Issuer, "/")+"/.well-known/openid-configuration", nil)
	if err != nil {
		return "", err
	}
	response, err := cmp.Or(c.Client, http.DefaultClient).Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("it answers %s", response.Status)
	}
	var document struct {
		Issuer string `json:"issuer"`
		Keys   string `json:"jwks_uri"`
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxDiscovery)).Decode(&document); err != nil {
		return "", err
	}
	if document.Issuer != c.Issuer {
		return "", fmt.Errorf("it calls itself %q", document.Issuer)
	}
	return document.Keys, nil
}

// requireSecure refuses an address at which someone on the way could slip in a key.
func requireSecure(address string) error {
	parsed, err := url.Parse(address)
	if err == nil && (parsed.Scheme == "https" || parsed.Hostname() == "localhost" || net.ParseIP(parsed.Hostname()).IsLoopback()) {
		return nil
	}
	return fmt.Errorf("%w: %q is neither an https address nor on this machine", authz.ErrInvalid, address)
}
