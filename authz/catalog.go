package authz

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// Permission is an entry in the catalog.
type Permission struct {
	Name string `json:"name"`
	// ID is a UUID. Like Bit, it survives renaming and is never reused.
	ID        string `json:"id"`
	Namespace string `json:"namespace"`
	// Bit is the permission's place in its namespace's [Snapshot.Mask].
	Bit         int    `json:"bit"`
	Description string `json:"description,omitempty"`
}

// Permissions returns the catalog, sorted by name. It needs no identity.
func (c *Client) Permissions(ctx context.Context) ([]Permission, error) {
	encoded, err := c.queries().Catalog(ctx)
	if err != nil {
		return nil, err
	}
	var current catalog
	if err := json.Unmarshal(encoded, &current); err != nil {
		return nil, fmt.Errorf("read the catalog: %w", err)
	}
	return current.Permissions, nil
}

// catalog is the part of the model that all snapshots share. It is immutable.
type catalog struct {
	Revision string `json:"revision"`
	// Permissions is sorted by name.
	Permissions []Permission        `json:"permissions"`
	Roles       map[string]*role    `json:"roles"`
	Resources   map[string]resource `json:"resources"`
}

type resource struct {
	// Mirrored is whether the database announces every move and deletion of its scopes.
	Mirrored bool `json:"mirrored"`
}

type role struct {
	Level     int  `json:"level,omitempty"`
	Overrides bool `json:"overrides,omitempty"`
	// Grants holds each permission's tokens, as the table authz.role_grants describes them.
	Grants map[string][]string `json:"grants"`
}

func (c *catalog) knows(permission string) bool {
	_, found := slices.BinarySearchFunc(c.Permissions, permission, func(p Permission, name string) int {
		return strings.Compare(p.Name, name)
	})
	return found
}
