package screens

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/authz"
)

// choices is the boxes with which a form picks permissions, by namespace.
type choices struct {
	Form   Form
	Field  string
	Groups []choiceGroup
}

type choiceGroup struct {
	Namespace string
	Boxes     []choice
}

type choice struct {
	Pattern, Label, Description string
	IsChosen                    bool
	// Giver is another of those chosen, which gives this one too.
	Giver string
}

func (v *Visit) permissions() ([]authz.Permission, error) {
	encoded, err := v.console.queries.Catalog(v.Context())
	if err != nil {
		return nil, err
	}
	var catalog struct{ Permissions []authz.Permission }
	err = json.Unmarshal(encoded, &catalog)
	return catalog.Permissions, err
}

// groupChoices offers some rights. What is chosen already is there too, or saving would drop it.
func groupChoices(permissions []authz.Permission, rights, chosen []string, givers map[string]string) (groups []choiceGroup) {
	descriptions := map[string]string{}
	for _, permission := range permissions {
		descriptions[permission.Name] = permission.Description
	}
	// A right that holds only under a condition has a space in it, and cannot be handed on.
	patterns := slices.DeleteFunc(slices.Concat(rights, chosen, slices.Collect(maps.Keys(givers))), func(right string) bool { return !strings.Contains(right, ":") || strings.Contains(right, " ") })
	namespaceOf := func(pattern string) string { return pattern[:strings.LastIndex(pattern, ":")] }
	slices.SortFunc(patterns, func(a, b string) int {
		return cmp.Or(strings.Compare(namespaceOf(a), namespaceOf(b)), strings.Compare(a, b))
	})

	for _, pattern := range slices.Compact(patterns) {
		namespace := namespaceOf(pattern)
		box := choice{pattern, pattern[len(namespace)+1:], descriptions[pattern], slices.Contains(chosen, pattern) || givers[pattern] != "", givers[pattern]}
		if box.Label == "*" {
			box.Label, box.Description = "Everything", "Including what is added later"
		}
		if len(groups) == 0 || groups[len(groups)-1].Namespace != namespace {
			groups = append(groups, choiceGroup{Namespace: namespace})
		}
		last := &groups[len(groups)-1]
		last.Boxes = append(last.Boxes, box)
	}
	return groups
}
