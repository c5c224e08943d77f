package constants

import (
	"regexp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/cli/document"
)

// These repeat what authz.apply_model does. A test holds the two together.
const (
	maxPermissions = 5000
	maxExtends     = 32
)

var (
	validName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,62}$`)

	ownPermissions = []Constant{
		{Value: "authz:assign", Description: "Assign and revoke roles, and disable principals"},
		{Value: "authz:manage_roles", Description: "Create, change and delete custom roles"},
		{Value: "authz:manage_groups", Description: "Add and remove the members of groups"},
		{Value: "authz:manage_credentials", Description: "Issue and revoke credentials"},
		{Value: "authz:inspect", Description: "See the access of others, and the audit log"},
	}
)

func readPermissions(model document.Mapping) []Constant {
	section := model.Get("permissions")
	namespaces := section.Mapping()
	var permissions []Constant
	for _, own := range ownPermissions {
		own.at = section
		permissions = append(permissions, own)
	}
	for _, namespace := range namespaces.Keys() {
		at := namespaces.Get(namespace)
		segments := strings.Split(namespace, ":")
		if segments[0] == "authz" {
			at.Fail(`the namespace "authz" is Postern's own`)
		}
		for _, segment := range segments {
			checkName(at, segment, "a namespace")
		}
		for _, action := range readActions(namespaces, []string{namespace}) {
			action.Value = namespace + ":" + action.Value
			permissions = append(permissions, action)
		}
		if len(permissions) > maxPermissions {
			section.Fail("there are more permissions than the limit of %d", maxPermissions)
		}
		if section.Err() != nil {
			return nil
		}
	}
	return permissions
}

// readActions returns the actions of the last namespace in a chain, where each
// extends the next, with those that it inherits.
func readActions(namespaces document.Mapping, chain []string) []Constant {
	name := chain[len(chain)-1]
	if name == "authz" {
		var actions []Constant
		for _, own := range ownPermissions {
			own.Value, own.at = strings.TrimPrefix(own.Value, "authz:"), namespaces.Get(chain[0])
			actions = append(actions, own)
		}
		return actions
	}

	var actions []Constant
	list := namespaces.Get(name)
	if list.IsMapping() {
		namespace := list.Only("extends", "actions")
		list = namespace.Get("actions")
		if extends := namespace.Get("extends"); extends.Exists() {
			actions = readInherited(namespaces, chain, extends)
		}
	}
	for _, item := range list.List() {
		action := Constant{at: item}
		if item.IsMapping() {
			keys := item.Only("action", "description", "implies", "renamed_from")
			action.Value, action.Description = keys.Need("action").Text(), keys.Get("description").Text()
		} else {
			action.Value = item.Text()
		}
		checkName(item, action.Value, "an action")
		actions = append(actions, action)
	}
	return actions
}

func readInherited(namespaces document.Mapping, chain []string, extends document.Node) []Constant {
	switch base := extends.Text(); {
	case base != "authz" && !namespaces.Get(base).Exists():
		extends.Fail("unknown namespace %q", base)
	case slices.Contains(chain, base):
		extends.Fail("namespaces extend each other in a cycle: %s > %s", strings.Join(chain, " > "), base)
	case len(chain) > maxExtends:
		extends.Fail("namespaces extend each other deeper than the limit of %d", maxExtends)
	default:
		return readActions(namespaces, append(chain, base))
	}
	return nil
}

func readRoles(model document.Mapping) []Constant {
	roles := readKeys(model.Get("roles"), "a role")
	for i, role := range roles {
		roles[i].Description = role.at.Mapping().Get("description").Text()
	}
	return roles
}

func readResources(model document.Mapping) []Constant {
	return readKeys(model.Get("resources"), "a resource")
}

func readKeys(section document.Node, what string) []Constant {
	var constants []Constant
	members := section.Mapping()
	for _, name := range members.Keys() {
		checkName(members.Get(name), name, what)
		constants = append(constants, Constant{Value: name, at: members.Get(name)})
	}
	return constants
}

func checkName(at document.Node, name, what string) {
	if !validName.MatchString(name) {
		at.Fail("%q cannot be the name of %s: a name has up to 63 ASCII letters, digits, underscores, dots and hyphens", name, what)
	}
}
