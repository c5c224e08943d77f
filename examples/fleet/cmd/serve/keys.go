package main

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-authz/postern/authz"
)

// tenantOf names the seeded users who get a key.
var tenantOf = map[string]string{"ana": "1", "ned": "1", "tom": "1", "olga": "1", "bo": "2"}

// issueKeys returns each user's secret. A key never allows more than its user holds.
func issueKeys(ctx context.Context, admin *authz.Admin) (map[string]string, error) {
	spec := authz.CredentialSpec{Permissions: []string{"org:*", "region:*", "site:*", "miner:*", "profile:*", "authz:assign"}}
	keys := map[string]string{}
	for user, tenant := range tenantOf {
		_, secret, err := admin.CreateCredential(ctx, authz.Credential{Tenant: tenant, Principal: "user:" + user, Name: "curl", Spec: spec})
		if err != nil {
			return nil, fmt.Errorf("issue a key to %s: %w", user, err)
		}
		keys[user] = secret
	}
	return keys, nil
}

// writeKeys writes shell variables, for the current user's eyes only.
func writeKeys(file, address string, keys map[string]string) error {
	script := fmt.Sprintf("FLEET='%s'\n", address)
	for _, user := range slices.Sorted(maps.Keys(keys)) {
		script += fmt.Sprintf("%s='%s'\n", strings.ToUpper(user), keys[user])
	}
	if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
		return err
	}
	return os.WriteFile(file, []byte(script), 0o600)
}
