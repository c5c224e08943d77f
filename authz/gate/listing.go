package gate

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
)

// Entry is a route, method or opcode with its rule, as each adapter's Rules lists them.
type Entry struct {
	Name string `json:"name"`
	Rule Rule   `json:"rule"`
}

// String words the rule, as in "miner:read at miner {id}".
func (r Rule) String() string {
	switch d := r.demand; {
	case r.fault != nil:
		return "faulty: it " + r.fault.Error()
	case r.pick != nil:
		return "picked by the message"
	case d.kind == exempt:
		return "exempt"
	case d.kind == public:
		return "public"
	case d.somewhere:
		return d.required() + " somewhere"
	case r.key.wildcard != "":
		return fmt.Sprintf("%s at %s {%s}", d.required(), r.resource, r.key.wildcard)
	case r.resource != "":
		return d.required() + " at " + r.resource
	}
	return cmp.Or(r.demand.required(), "no rule")
}

// MarshalText gives [Rule.String].
func (r Rule) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// Fits is for an adapter's boot guard. It returns an error unless the rule can read messages of
// a type, on a route whose pattern has the wildcards. With nil, either is taken to fit.
func (r Rule) Fits(message reflect.Type, wildcards []string) error {
	switch {
	case r.message == nil:
	// A message that is declared as an interface may turn out to be of any type that has it.
	case message != nil && !message.AssignableTo(r.message) && (message.Kind() != reflect.Interface || !mayHold(message, r.message)):
		return fmt.Errorf("the rule reads a %v, but the message is a %v", r.message, message)
	case wildcards != nil && r.key.wildcard != "" && !slices.Contains(wildcards, r.key.wildcard):
		return fmt.Errorf("the rule reads the wildcard {%s}, which the pattern lacks", r.key.wildcard)
	}
	return nil
}

func mayHold(declared, wanted reflect.Type) bool {
	return wanted.Kind() == reflect.Interface || wanted.Implements(declared)
}
