package yamlfile

import (
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d{1,3})?$`)

// expander turns YAML nodes into values, following aliases within the limits.
type expander struct {
	path      []*yaml.Node // from the root to the node in hand
	values    int
	textBytes int
}

func (e *expander) expand(node *yaml.Node) (*value, *Error) {
	e.path = append(e.path, node)
	defer func() { e.path = e.path[:len(e.path)-1] }()
	if fault := e.charge(node); fault != nil {
		return nil, fault
	}

	switch tag := node.ShortTag(); {
	case node.Kind == yaml.AliasNode:
		if slices.Contains(e.path, node.Alias) {
			return nil, faultAt(node.Line, "alias *%s is inside its own anchor", node.Value)
		}
		return e.expand(node.Alias)
	case node.Kind == yaml.ScalarNode:
		literal, fault := scalarJSON(node)
		return &value{line: node.Line, literal: literal}, fault
	case node.Kind == yaml.SequenceNode && tag == "!!seq":
		return e.sequence(node)
	case node.Kind == yaml.MappingNode && tag == "!!map":
		return e.mapping(node)
	default:
		return nil, tagFault(node)
	}
}

func (e *expander) charge(node *yaml.Node) *Error {
	e.values++
	e.textBytes += len(node.Value)
	switch {
	case len(e.path) > MaxDepth:
		return faultAt(e.blame(), "values are nested deeper than the limit of %d", MaxDepth)
	case e.values > MaxValues:
		return faultAt(e.blame(), "with its aliases expanded, the file passes the limit of %d values", MaxValues)
	case e.textBytes > MaxTextBytes:
		return faultAt(e.blame(), "with its aliases expanded, the file passes the limit of %d MiB", MaxTextBytes>>20)
	}
	return nil
}

// blame returns the line of the outermost alias being expanded, if there is one.
func (e *expander) blame() int {
	for _, node := range e.path {
		if node.Kind == yaml.AliasNode {
			return node.Line
		}
	}
	return e.path[len(e.path)-1].Line
}

func (e *expander) sequence(node *yaml.Node) (*value, *Error) {
	list := &value{kind: sequence, line: node.Line}
	for _, child := range node.Content {
		item, fault := e.expand(child)
		if fault != nil {
			return nil, fault
		}
		list.items = append(list.items, item)
	}
	return list, nil
}

func (e *expander) mapping(node *yaml.Node) (*value, *Error) {
	object := &value{kind: mapping, line: node.Line}
	lines := map[string]int{}
	var merged *value
	for pair := range slices.Chunk(node.Content, 2) {
		key, fault := e.key(pair[0])
		if fault != nil {
			return nil, fault
		}
		line := pair[0].Line
		if first, seen := lines[key]; seen {
			return nil, faultAt(line, "duplicate key %q, first on line %d", key, first)
		}
		lines[key] = line

		item, fault := e.expand(pair[1])
		if fault != nil {
			return nil, fault
		}
		item.line = line
		if pair[0].ShortTag() == "!!merge" {
			merged = item
			continue
		}
		object.keys, object.items = append(object.keys, key), append(object.items, item)
	}
	if merged == nil {
		return object, nil
	}
	return object, merge(object, merged, lines)
}

// key takes a key as it is written, so 010 and true are names like any other.
func (e *expander) key(node *yaml.Node) (string, *Error) {
	line := node.Line
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	switch {
	case node.Kind != yaml.ScalarNode:
		return "", faultAt(line, "a key must be text, not a list or mapping")
	case node.Style&yaml.TaggedStyle != 0 && node.ShortTag() != "!!str" && node.ShortTag() != "!!merge":
		return "", tagFault(node)
	case strings.ContainsRune(node.Value, 0):
		return "", nulFault(line)
	}
	return node.Value, e.charge(node)
}

// merge adds the members of a "<<" value. A key that is already taken wins.
func merge(object, merged *value, taken map[string]int) *Error {
	sources := []*value{merged}
	if merged.kind == sequence {
		sources = merged.items
	}
	for _, source := range sources {
		if source.kind != mapping {
			return faultAt(merged.line, `"<<" merges a mapping or a list of mappings, and this is neither`)
		}
		for i, key := range source.keys {
			if _, ok := taken[key]; !ok {
				taken[key] = source.items[i].line
				object.keys, object.items = append(object.keys, key), append(object.items, source.items[i])
			}
		}
	}
	return nil
}

func scalarJSON(node *yaml.Node) (string, *Error) {
	switch node.ShortTag() {
	case "!!str", "!!timestamp", "!!merge":
		if strings.ContainsRune(node.Value, 0) {
			return "", nulFault(node.Line)
		}
		return quote(node.Value), nil
	case "!!null":
		return "null", nil
	case "!!bool":
		if literal := strings.ToLower(node.Value); literal == "true" || literal == "false" {
			return literal, nil
		}
		return "", faultAt(node.Line, "%q is neither true nor false", node.Value)
	case "!!int", "!!float":
		// Versions of YAML disagree on whether 010 is eight or ten.
		if !jsonNumber.MatchString(node.Value) {
			return "", faultAt(node.Line, "%q is ambiguous: write a plain decimal number, or quote it to make it text", node.Value)
		}
		return node.Value, nil
	default:
		return "", tagFault(node)
	}
}

func tagFault(node *yaml.Node) *Error {
	return faultAt(node.Line, "the YAML tag %q is not supported: if it is meant as text, quote it", node.Tag)
}
