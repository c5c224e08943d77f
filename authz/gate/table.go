package gate

import (
	"context"
	"errors"
	"fmt"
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

// Verify is the boot guard. Its error has a line for each registered name that
// has no rule, and for each rule that is declared twice, is malformed, or names
// an unknown permission. It cannot see the rules that a [Pick] will return.
func (t *Table[Name]) Verify(ctx context.Context, g *Gate, registered []Name) error {
	g = g.orClosed()
	if g.client == nil {
		return errNoClient
	}
	known, err := g.readCatalog(ctx)
	if err != nil {
		return err
	}

	var faults []string
	if fallback := g.config.Fallback; fallback != "" && !known[fallback] {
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

func (r Rule) faults(known map[string]bool) []string {
	switch {
	case r.fault != nil:
		return []string{r.fault.Error()}
	case r.pick == nil && (r.demand.kind == impossible || r.demand.kind == undeclared):
		return []string{"is empty"}
	}
	var faults []string
	for _, permission := range r.demand.permissions {
		if !known[permission] {
			faults = append(faults, fmt.Sprintf("names the unknown permission %q", permission))
		}
	}
	return faults
}
