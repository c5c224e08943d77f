package gate

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
)

// Rule says what a caller needs. The zero Rule denies everyone.
type Rule struct {
	demand demand
	// resource and key give the demand its scope, if the message names one.
	resource string
	key      Key
	pick     func(message any) (Rule, error)
	// message is the type that key or pick reads.
	message reflect.Type
	// fault is why the rule is unusable. Verify reports it, and each call fails.
	fault error
}

// Exempt is open to anyone, and neither authenticates nor asks the database, so the
// handler has no identity. It suits a liveness probe.
func Exempt() Rule { return Rule{demand: demand{kind: exempt}} }

// Public is open to anyone. A caller who is in good standing keeps their
// identity, and any other is let in as "anyone".
func Public() Rule { return Rule{demand: demand{kind: public}} }

// Authenticated admits any user or service that is not disabled.
func Authenticated() Rule { return Rule{demand: demand{kind: authenticated}} }

// Require demands every one of the permissions at the tenant's root, unless
// [Rule.At] or [Rule.Somewhere] says otherwise.
func Require(permissions ...string) Rule { return permissionRule(allOf, permissions) }

// RequireAny is [Require] for at least one of the permissions.
func RequireAny(permissions ...string) Rule { return permissionRule(anyOf, permissions) }

func permissionRule(kind demandKind, permissions []string) Rule {
	if len(permissions) == 0 {
		return faulty("names no permission")
	}
	return Rule{demand: demand{kind: kind, permissions: slices.Clone(permissions)}}
}

// Level demands a role of at least that level at the tenant's root, unless
// [Rule.At] says otherwise. An API key has only the level that its spec gives it.
func Level(minimum int) Rule {
	if minimum <= 0 {
		return faulty("asks for a level of 0 or less, which everyone has")
	}
	return Rule{demand: demand{kind: level, level: minimum}}
}

// Pick chooses the rule from each message, for a method that multiplexes
// commands. For a command that it does not know, pick returns the zero Rule.
func Pick[Message any](pick func(Message) Rule) Rule {
	if pick == nil {
		return faulty("picks with a nil function")
	}
	return Rule{pick: typed(pick), message: reflect.TypeFor[Message]()}
}

// At moves a permission or a level to the instance of resource that the
// request names. An empty key denies: it never stands for the root.
func (r Rule) At(resource string, key Key) Rule {
	switch {
	case r.fault != nil:
		return r
	case !r.isAtRoot():
		return faulty("uses At on something other than a permission or a level at the root")
	case resource == "" || key.read == nil:
		return faulty("uses At without a resource or without a key")
	}
	r.resource, r.key, r.message = resource, key, key.message
	return r
}

// Somewhere accepts a permission that is held at any scope, or on any rows. It
// suits a list, which row-level security then filters.
func (r Rule) Somewhere() Rule {
	switch {
	case r.fault != nil:
		return r
	case !r.isAtRoot() || r.demand.kind == level:
		return faulty("uses Somewhere on something other than a permission at the root")
	}
	r.demand.somewhere = true
	return r
}

// Key reads the key of a scope from a request.
type Key struct {
	read     func(message any) (string, error)
	message  reflect.Type
	wildcard string
}

// Wildcard says that the key is read from the wildcard of that name in a route's pattern, for [Rule.Fits].
func (k Key) Wildcard(name string) Key {
	k.wildcard = name
	return k
}

// From makes a [Key] of a function, such as a protobuf getter. Its argument is
// the *http.Request, the RPC's message, or the body of a message. If it finds
// no key it returns "".
func From[Message any, K ~string | ~int | ~int32 | ~int64 | ~uint | ~uint32 | ~uint64](key func(Message) K) Key {
	if key == nil {
		return Key{}
	}
	return Key{message: reflect.TypeFor[Message](), read: typed(func(message Message) string {
		// The value itself is the key, whatever a String method may print.
		value := reflect.ValueOf(key(message))
		if value.Kind() == reflect.String {
			return value.String()
		}
		return fmt.Sprintf("%d", value.Interface())
	})}
}

func typed[Message, Result any](read func(Message) Result) func(any) (Result, error) {
	return func(message any) (result Result, err error) {
		concrete, ok := message.(Message)
		if !ok {
			return result, fmt.Errorf("the rule reads a %v, but the message is a %T", reflect.TypeFor[Message](), message)
		}
		defer catch(&err)
		return read(concrete), nil
	}
}

func faulty(reason string) Rule { return Rule{fault: errors.New(reason)} }

func (r Rule) isAtRoot() bool {
	placeable := r.demand.kind == allOf || r.demand.kind == anyOf || r.demand.kind == level
	return placeable && r.resource == "" && !r.demand.somewhere
}

func (r Rule) readsMessage() bool { return r.pick != nil || r.resource != "" }

// maxPicks ends a chain of pickers that never comes to a rule.
const maxPicks = 16

// demandFor returns what the rule asks of the sender of one message.
func (r Rule) demandFor(message any) (demand, error) {
	for picks := 0; r.pick != nil; picks++ {
		if picks == maxPicks {
			return demand{}, errors.New("the rule picks without end")
		}
		var err error
		if r, err = r.pick(message); err != nil {
			return demand{}, err
		}
	}
	if r.fault != nil {
		return demand{}, fmt.Errorf("the rule %w", r.fault)
	}
	if r.resource != "" {
		key, err := r.key.read(message)
		if err != nil {
			return demand{}, err
		}
		// With no key this is a malformed reference, which every check denies.
		r.demand.scope = r.resource + ":" + key
	}
	return r.demand, nil
}

// opening returns the rule for a stream that has had no message yet.
func (r Rule) opening() Rule {
	switch {
	case !r.readsMessage():
		return r
	case len(r.demand.permissions) > 0:
		return Rule{demand: r.demand}.Somewhere()
	default:
		return Authenticated()
	}
}
