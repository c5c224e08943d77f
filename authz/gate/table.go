package gate

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
)

// Table holds the rule of each route, method or opcode. The zero Table is empty,
// and it is safe for concurrent use.
type Table[Name comparable] struct {
	mu    sync.RWMutex
	rules map[Name]Rule
}

// Declare gives name its rule. A name that is declared twice fails every call.
func (t *Table[Name]) Declare(name Name, rule Rule) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.rules == nil {
		t.rules = map[Name]Rule{}
	}
	if _, taken := t.rules[name]; taken {
		rule = faulty("is declared twice")
	}
	t.rules[name] = rule
}

// Lookup returns the rule of name. If it has none, the result denies, or
// demands [Config.Fallback].
func (t *Table[Name]) Lookup(name Name) Rule {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if rule, ok := t.rules[name]; ok {
		return rule
	}
	return Rule{demand: demand{kind: undeclared}}
}

// All yields each name that has been declared, with its rule, in no order.
func (t *Table[Name]) All() iter.Seq2[Name, Rule] {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return maps.All(maps.Clone(t.rules))
}

// Entries lists the rules, sorted by name.
func (t *Table[Name]) Entries() []Entry {
	var entries []Entry
	for name, rule := range t.All() {
		entries = append(entries, Entry{fmt.Sprint(name), rule})
	}
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

// Verify is the boot guard. Its error has a line for each registered name that
// has no rule, and for each rule that is declared twice, is malformed, or names
// an unknown permission or resource. It cannot see the rules that a [Pick] will
// return, and an offline gate knows no model to look names up in.
func (t *Table[Name]) Verify(ctx context.Context, g *Gate, registered []Name) error {
	g = g.orClosed()
	known, err := g.readNames(ctx)
	if err != nil {
		return err
	}

	var faults []string
	if fallback := g.config.Fallback; fallback != "" && known != nil && !known.permissions[fallback] {
		faults = append(faults, fmt.Sprintf("the fallback names the unknown permission %q", fallback))
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, name := range registered {
		if _, ok := t.rules[name]; !ok {
			faults = append(faults, fmt.Sprintf("%v: there is no rule", name))
		}
	}
	for name, rule := range t.rules {
		for _, fault := range rule.faults(known) {
			faults = append(faults, fmt.Sprintf("%v: the rule %s", name, fault))
		}
	}
	if faults == nil {
		return nil
	}
	slices.Sort(faults)
	return errors.New(strings.Join(slices.Compact(faults), "\n"))
}

// names are those of a model.
type names struct {
	permissions map[string]bool
	resources   []string
}

// readNames returns nil for an offline gate.
func (g *Gate) readNames(ctx context.Context) (known *names, err error) {
	if g.offline {
		return nil, nil
	} else if g.client == nil {
		return nil, errNoClient
	}
	known = new(names)
	if known.permissions, err = g.readCatalog(ctx); err == nil {
		known.resources, err = g.client.Resources(ctx)
	}
	return known, err
}

func (r Rule) faults(known *names) []string {
	switch {
	case r.fault != nil:
		return []string{r.fault.Error()}
	case r.pick == nil && (r.demand.kind == impossible || r.demand.kind == undeclared):
		return []string{"is empty"}
	case known == nil:
		return nil
	}
	var faults []string
	if r.resource != "" && !slices.Contains(known.resources, r.resource) {
		faults = append(faults, fmt.Sprintf("names the unknown resource %q", r.resource))
	}
	for _, permission := range r.demand.permissions {
		if !known.permissions[permission] {
			faults = append(faults, fmt.Sprintf("names the unknown permission %q", permission))
		}
	}
	return faults
}
