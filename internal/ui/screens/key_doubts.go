package screens

import (
	"maps"
	"slices"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// doubtsAbout lists the ways in which a new key would do less than it seems to, or more.
func (v *Visit) doubtsAbout(key authz.Credential) (doubts []wording.Phrase, err error) {
	allowed, err := v.withGiven(key.Spec.Permissions)
	if err != nil {
		return nil, err
	}
	bounds := make([][]string, len(key.Spec.Limits))
	for i, limit := range key.Spec.Limits {
		if bounds[i], err = v.withGiven(limit.Permissions); err != nil {
			return nil, err
		} else if bound := bounds[i]; len(bound) > 0 && len(wording.Missing(bound, allowed)) == len(bound) {
			doubts = append(doubts, wording.Say("This limit does nothing, since it binds none of the key’s permissions: ").Then(wording.Limit(limit)).Add("."))
		}
	}
	if key.Principal != v.Caller && !v.May("inspect", "assign") {
		return doubts, nil
	}

	unheld, err := v.unusable(key.Principal, key.Spec.Permissions, authz.Limit{})
	if err != nil {
		return nil, err
	} else if len(unheld) > 0 {
		doubts = append(doubts, wording.Say("% does not have ", wording.Who(key.Principal)).List(wording.Text, unheld, "or").
			Add(" anywhere in this organization, and a key allows no more than they have."))
	}
	for i, limit := range key.Spec.Limits {
		bound := bounds[i]
		left := slices.DeleteFunc(wording.Missing(key.Spec.Permissions, unheld), func(pattern string) bool { return len(bound) > 0 && !slices.Contains(bound, pattern) })
		if left, err = v.unusable(key.Principal, left, limit); err != nil {
			return nil, err
		} else if len(left) > 0 {
			doubts = append(doubts, wording.Say("The key could never use ").List(wording.Text, left, "or").Add(" under the limit ").Then(wording.Limit(limit)).Add("."))
		}
	}
	return doubts, nil
}

// withGiven adds to some patterns all that they give.
func (v *Visit) withGiven(patterns []string) ([]string, error) {
	givers, err := v.givers(patterns)
	return slices.AppendSeq(slices.Clone(patterns), maps.Keys(givers)), err
}

// unusable keeps those of some patterns that no way of a limit leaves of any use.
func (v *Visit) unusable(principal string, patterns []string, limit authz.Limit) (_ []string, err error) {
	ways := limit.Any
	if ways == nil {
		ways = []authz.Limit{limit}
	}
	for _, way := range ways {
		tests := slices.Concat(way.When, slices.Collect(maps.Keys(way.Match)), slices.Collect(maps.Keys(way.Max)))
		patterns, err = v.console.queries.Unusable(v.Context(), db.UnusableParams{Tenant: v.Tenant, Principal: principal, Patterns: patterns, Within: way.Within, Tests: tests})
		if err != nil {
			return nil, err
		}
	}
	return patterns, nil
}
