package gate

import (
	"context"
	"strings"

	"github.com/postern-authz/postern/authz"
)

// Bearer authenticates an API key from the values of an Authorization header.
// With no value the caller is anonymous. Each adapter has a Bearer that calls it.
func Bearer(ctx context.Context, client *authz.Client, authorization []string) (authz.Identity, error) {
	if client == nil {
		return authz.Identity{}, errNoClient
	}
	if len(authorization) == 0 {
		return authz.Identity{}, nil
	}
	scheme, secret, _ := strings.Cut(authorization[0], " ")
	secret = strings.TrimLeft(secret, " ")
	// The lookup marks the key as used, so all else that can fail comes first.
	if len(authorization) > 1 || !strings.EqualFold(scheme, "Bearer") || secret == "" {
		return authz.Identity{}, ErrUnauthenticated
	}
	return client.Authenticate(ctx, secret)
}
