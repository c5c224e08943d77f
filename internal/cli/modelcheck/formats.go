package modelcheck

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// formats gives meaning to the schema's own formats, each of which is a kind of
// name that the model must declare. Editors pass over them.
func (m *Model) formats() map[string]func(string) error {
	sections := m.Root.Mapping()
	permissions, resources := values(m.Permissions), values(m.Resources)
	var wildcards, conditions, services []string
	for _, permission := range permissions {
		for i, r := range permission {
			if r == ':' {
				wildcards = append(wildcards, permission[:i]+":*")
			}
		}
	}
	for _, resource := range m.Resources {
		conditions = append(conditions, resource.At.Mapping().Get("conditions").Mapping().Keys()...)
	}
	for _, service := range sections.Get("services").Texts() {
		services = append(services, "service:"+service)
	}
	isPattern, isService := among("permission", permissions, wildcards), among("service", services)
	return map[string]func(string) error{
		"permission":      among("permission", permissions),
		"field-rule":      among("permission", permissions, []string{"allow", "deny"}),
		"role":            among("role", values(m.Roles)),
		"condition":       among("condition", conditions),
		"resource":        among("resource", resources),
		"linked-resource": among("resource", resources, []string{"tenant"}),
		"permission-or-wildcard": func(pattern string) error {
			if pattern == "*" {
				return errors.New(`a lone "*" is not allowed; name the namespaces, as in "site:*"`)
			}
			return isPattern(pattern)
		},
		"holder": func(principal string) error {
			switch {
			case strings.HasPrefix(principal, "service:"):
				return isService(principal)
			case strings.HasPrefix(principal, "user:"), principal == "authenticated", principal == "anyone":
				return nil
			}
			return fmt.Errorf("%q cannot hold a role on the platform; write user:ID, service:NAME, authenticated or anyone", principal)
		},
	}
}

func among(what string, lists ...[]string) func(string) error {
	known := slices.Concat(lists...)
	return func(name string) error {
		if slices.Contains(known, name) {
			return nil
		}
		return unknown(what, name, known)
	}
}

func unknown(what, name string, known []string) error {
	if near := nearest(name, known); near != "" {
		return fmt.Errorf("unknown %s %q; did you mean %q?", what, name, near)
	}
	return fmt.Errorf("unknown %s %q", what, name)
}

// nearest returns the known name that is a slip away, or "".
func nearest(name string, known []string) (best string) {
	least := min(len(name)/3, 2) + 2
	for _, candidate := range known {
		if len(name) > len(candidate)+least {
			continue
		}
		if distance := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(candidate)); distance < least {
			best, least = candidate, distance
		}
	}
	return best
}
