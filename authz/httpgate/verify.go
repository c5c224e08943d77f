package httpgate

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/authz/gate"
)

// Route is something that a router really serves.
type Route struct {
	Pattern string
	Handler http.Handler
}

// Verify is the boot guard: its error lists every faulty rule. Given all that
// a router serves, it also lists each route that has no rule. An [http.ServeMux]
// cannot list its routes, so there it falls to [Gate.Protect] to refuse those.
func (g *Gate) Verify(ctx context.Context, routes ...Route) error {
	var unguarded []route
	served := map[route]string{}
	for _, found := range routes {
		if handler, ok := found.Handler.(*guarded); ok {
			served[handler.route] = found.Pattern
		} else if !isGuarded(found.Handler) {
			unguarded = append(unguarded, route{pattern: found.Pattern})
		}
	}
	var faults []string
	for at, rule := range g.rules.All() {
		whole, isServed := served[at]
		if _, isStandard := at.router.(*http.ServeMux); isStandard {
			whole = at.pattern
		}
		if err := rule.Fits(reflect.TypeFor[*http.Request](), wildcardsIn(whole)); err != nil {
			faults = append(faults, fmt.Sprintf("%v: %v", at, err))
		}
		// A router such as chi lets a later handler replace an earlier one in silence.
		if len(routes) > 0 && !isServed {
			faults = append(faults, at.pattern+": the rule is not served: the route is declared twice, or its router is not mounted")
		}
	}
	slices.Sort(faults)
	if g.config.Authenticate == nil {
		faults = append(faults, "there is no Authenticate function")
	}
	err := g.rules.Verify(ctx, g.core, unguarded)
	if faults != nil {
		err = errors.Join(err, errors.New(strings.Join(faults, "\n")))
	}
	_, loginErr := g.loginURL("/")
	return errors.Join(err, loginErr)
}

// wildcard matches net/http's {name} and {name...}, and chi's {name:pattern} and final star.
var wildcard = regexp.MustCompile(`\{([^{}:]+?)(?:\.\.\.)?[:}]|(\*)$`)

// wildcardsIn returns nil for a pattern that is not known.
func wildcardsIn(pattern string) []string {
	if pattern == "" {
		return nil
	}
	names := []string{}
	for _, match := range wildcard.FindAllStringSubmatch(pattern, -1) {
		names = append(names, match[1]+match[2])
	}
	return names
}

// Rules lists each route with its rule, sorted. Given all that a router serves, it
// lists those instead, by their whole patterns, and with those that have no rule.
func (g *Gate) Rules(routes ...Route) []gate.Entry {
	if len(routes) == 0 {
		return g.rules.Entries()
	}
	var served gate.Table[string]
	for _, found := range routes {
		if handler, ok := found.Handler.(*guarded); ok {
			served.Declare(found.Pattern, handler.gate.rules.Lookup(handler.route))
		} else if !isGuarded(found.Handler) {
			served.Declare(found.Pattern, gate.Rule{})
		}
	}
	return served.Entries()
}
