package wording

import (
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/authz"
)

// Limit puts one of a key's limits into words.
func Limit(limit authz.Limit) Phrase {
	if len(limit.Permissions) > 0 {
		return Say("% only ", Text(strings.Join(limit.Permissions, ", "))).Then(tests(limit))
	}
	return Say("only ").Then(tests(limit))
}

func tests(limit authz.Limit) Phrase {
	var parts, ways []Phrase
	if len(limit.Within) > 0 {
		parts = append(parts, Say("within ").List(Where, limit.Within, "or"))
	}
	for _, name := range slices.Sorted(maps.Keys(limit.Match)) {
		if globs := limit.Match[name]; len(globs) > 0 {
			parts = append(parts, Say("where % is like ", Text(name)).List(Text, globs, "or"))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(limit.Max)) {
		parts = append(parts, Say("where % is at most %", Text(name), Text(limit.Max[name].String())))
	}
	if len(limit.When) > 0 {
		parts = append(parts, Say("if ").List(Text, limit.When, "and"))
	}
	for _, member := range limit.Any {
		ways = append(ways, tests(member))
	}
	if ways != nil {
		parts = append(parts, Say("either ").Then(join(ways, ", or ")))
	}
	if parts == nil {
		return Say("where its holder may")
	}
	return join(parts, " and ")
}

func join(phrases []Phrase, between string) Phrase {
	joined := phrases[0]
	for _, next := range phrases[1:] {
		joined = joined.Add(between).Then(next)
	}
	return joined
}

// obstacle words what a denial has as its limit: a rule under "forbid", or a part of a key's spec.
func obstacle(limit string) Phrase {
	if rule, isRule := strings.CutPrefix(limit, "forbid."); isRule {
		return Say("the rule % forbids it", Text(rule))
	}
	_, test, _ := strings.Cut(limit, "].")
	kind, name, _ := strings.Cut(test, ".")
	switch {
	case limit == "issuer":
		return Say("whoever made the key did not hold it there")
	case kind == "within":
		return Say("the key is limited to other places")
	case kind == "match":
		return Say("the key is limited to other values of %", Text(name))
	case kind == "max":
		return Say("the key is limited to lower values of %", Text(name))
	case kind == "when":
		return Say("the key works only if %", Text(name))
	case kind == "any":
		return Say("none of the key’s alternative limits is met")
	}
	return Say("the key does not allow it")
}
