package wording

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
)

// Kind says how a name is to be shown.
type Kind int

// A principal and a place are references, which a page shows by their display names.
const (
	IsText Kind = iota + 1
	IsPrincipal
	IsPlace
)

// Name is something that a user has named. It never becomes part of the words around it.
type Name struct {
	Kind  Kind
	Value string
}

// Text names a role, a permission or the like.
func Text(text string) Name { return Name{IsText, text} }

// Who names a principal.
func Who(principal string) Name { return Name{IsPrincipal, principal} }

// Where names a scope.
func Where(scope string) Name { return Name{IsPlace, scope} }

// Part is some of Postern's own words, and then perhaps a name.
type Part struct {
	Words string
	Name
}

// Phrase is words with names among them.
type Phrase []Part

// Say starts a phrase, as [Phrase.Add] goes on with one.
func Say(words string, names ...Name) Phrase { return Phrase{}.Add(words, names...) }

// Add puts a name in place of each of the first few % in words.
func (p Phrase) Add(words string, names ...Name) Phrase {
	p = slices.Clip(p)
	for i, part := range strings.SplitN(words, "%", len(names)+1) {
		if p = append(p, Part{Words: part}); i < len(names) {
			p[len(p)-1].Name = names[i]
		}
	}
	return p
}

// Then joins two phrases.
func (p Phrase) Then(next Phrase) Phrase { return slices.Concat(p, next) }

// At says where.
func (p Phrase) At(scope string) Phrase {
	if scope == "" {
		return p.Add(" everywhere")
	}
	return p.Add(" at %", Where(scope))
}

// List adds some names, with a word such as "and" before the last.
func (p Phrase) List(name func(string) Name, values []string, last string) Phrase {
	for i, value := range values {
		switch i {
		case 0:
		case len(values) - 1:
			p = p.Add(" " + last + " ")
		default:
			p = p.Add(", ")
		}
		p = p.Add("%", name(value))
	}
	return p
}

// Spell makes the phrase plain text.
func (p Phrase) Spell(show func(Name) string) string {
	var text strings.Builder
	for _, part := range p {
		if text.WriteString(part.Words); part.Kind != 0 {
			text.WriteString(show(part.Name))
		}
	}
	return text.String()
}

// String shows each reference as it is.
func (p Phrase) String() string {
	return p.Spell(func(name Name) string {
		if name == Where("") {
			return "the root"
		}
		return name.Value
	})
}

// Quoted puts references in quotes, as the database's messages have them. [Parse] finds them again.
func (p Phrase) Quoted() string {
	return p.Spell(func(name Name) string {
		quoted, _ := json.Marshal(name.Value) // Any string has an encoding.
		return string(quoted)
	})
}

var inQuotes = regexp.MustCompile(`( at )?("(?:[^"\\]|\\.)*")`)

// forCustomers trades the manual's terms for those of the console.
var forCustomers = strings.NewReplacer(
	"blocked by forbid.", "withheld by the rule ", "a role that overrides", "a role that no place can replace",
	"You lack level ", "You lack a role of rank ", "you do not hold level ", "you do not hold a role of rank ",
)

// Parse rewords one of the database's messages, and finds the names that it has in quotes.
func Parse(message string) (p Phrase) {
	from := 0
	for _, at := range inQuotes.FindAllStringSubmatchIndex(message, -1) {
		name := Text("")
		if json.Unmarshal([]byte(message[at[4]:at[5]]), &name.Value) != nil {
			continue
		}
		if at[2] >= 0 {
			name.Kind = IsPlace
		} else if NamesPrincipal(name.Value) {
			name.Kind = IsPrincipal
		}
		p, from = append(p, Part{forCustomers.Replace(message[from:at[4]]), name}), at[5]
	}
	return p.Add(forCustomers.Replace(message[from:]))
}

// NamesPrincipal reports whether a reference is a principal's.
func NamesPrincipal(reference string) bool {
	kind, id, _ := strings.Cut(reference, ":")
	return reference == "authenticated" || reference == "anyone" || (id != "" && slices.Contains([]string{"user", "group", "service"}, kind))
}

// Missing lists those of these that are not among those.
func Missing(these, those []string) []string {
	return slices.DeleteFunc(slices.Clone(these), func(name string) bool { return slices.Contains(those, name) })
}
