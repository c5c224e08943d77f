package main

import (
	"errors"
	"fmt"
	"strings"
)

// signature is the arguments in a usage line, such as TENANT ROLE [SCOPE].
type signature []parameter

type parameter struct {
	name string
	// optional is whether the arguments may end before this one.
	optional bool
	// list takes the rest of the arguments.
	list bool
}

// namedArgs holds arguments by their names in the usage line. A list is joined
// by spaces, and one that was left out is "".
type namedArgs map[string]string

func signatureOf(use string, withoutTenant bool) signature {
	var parameters signature
	for _, word := range strings.Fields(use)[1:] {
		name := strings.Trim(word, "[].")
		if name != "TENANT" || !withoutTenant {
			parameters = append(parameters, parameter{name, strings.HasPrefix(word, "["), strings.Contains(word, "...")})
		}
	}
	return parameters
}

// at returns the parameter that takes the argument at an index.
func (s signature) at(index int) (parameter, bool) {
	if index < len(s) {
		return s[index], true
	}
	if len(s) > 0 && s[len(s)-1].list {
		return s[len(s)-1], true
	}
	return parameter{}, false
}

func (s signature) bind(args []string) (namedArgs, error) {
	if len(args) < len(s) && !s[len(args)].optional {
		return nil, fmt.Errorf("%s is missing", s[len(args)].name)
	}
	named := namedArgs{}
	for i, arg := range args {
		p, ok := s.at(i)
		switch {
		case !ok:
			return nil, errors.New("too many arguments")
		case arg == "":
			// An unset shell variable must not turn one site into the whole tenant.
			return nil, fmt.Errorf("%s is empty", p.name)
		case i >= len(s):
			named[p.name] += " " + arg
		default:
			named[p.name] = arg
		}
	}
	return named, nil
}
