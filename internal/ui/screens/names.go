package screens

import (
	"cmp"
	"strings"

	"github.com/postern-authz/postern/internal/ui/wording"
)

var sharedNames = map[string]string{"": "Everywhere", "authenticated": "Everyone signed in", "anyone": "Anyone at all"}

// Label is a principal or a scope as a page shows it.
type Label struct {
	Reference, Name string
	// Link is "" if the caller could see nothing there.
	Link string
}

// Initial is the letter in a principal's badge.
func (l Label) Initial() string { return strings.ToUpper(string([]rune(l.Name + "?")[0])) }

// Kind is user, group, service, authenticated or anyone, or else a scope's resource.
func (l Label) Kind() string {
	kind, _, _ := strings.Cut(l.Reference, ":")
	return kind
}

// shownAs is what a page shows for a name, given the application's display names.
func shownAs(name wording.Name, names map[string]string) string {
	if name.Kind == wording.IsText {
		return name.Value
	}
	id := ""
	if name.Kind == wording.IsPrincipal {
		_, id, _ = strings.Cut(name.Value, ":")
	}
	return cmp.Or(names[name.Value], sharedNames[name.Value], id, name.Value)
}

// name also notes that the page shows the reference.
func (v *Visit) name(name wording.Name) string {
	if _, isNoted := v.names[name.Value]; !isNoted {
		v.names[name.Value] = ""
	}
	return shownAs(name, v.names)
}

// Who labels a principal.
func (v *Visit) Who(principal string) Label {
	label := Label{Reference: principal, Name: v.name(wording.Who(principal))}
	if wording.NamesPrincipal(principal) && (principal == v.Caller || v.May("inspect", "assign", "manage_groups")) {
		label.Link = v.Link("person", "who", principal)
	}
	return label
}

// Where labels a scope.
func (v *Visit) Where(scope string) Label {
	label := Label{Reference: scope, Name: v.name(wording.Where(scope))}
	if v.May("inspect", "assign") {
		label.Link = v.Link("scopes", "at", scope)
	}
	return label
}

// Said is a part of a phrase as a page shows it.
type Said struct {
	Words string
	Label
}

// Say labels the names in a phrase.
func (v *Visit) Say(phrase wording.Phrase) []Said {
	parts := make([]Said, len(phrase))
	for i, part := range phrase {
		switch parts[i].Words = part.Words; part.Kind {
		case wording.IsText:
			parts[i].Name = part.Value
		case wording.IsPrincipal:
			parts[i].Label = v.Who(part.Value)
		case wording.IsPlace:
			parts[i].Label = v.Where(part.Value)
		}
	}
	return parts
}

// spell makes a phrase plain text, with each name in quotes.
func (v *Visit) spell(phrase wording.Phrase) string {
	var references []string
	for _, part := range phrase {
		if part.Kind == wording.IsPrincipal || part.Kind == wording.IsPlace {
			references = append(references, part.Value)
		}
	}
	names := v.namesOf(references)
	return phrase.Spell(func(name wording.Name) string { return "“" + shownAs(name, names) + "”" })
}

// namesOf asks the application for display names. Without them a page still works.
func (v *Visit) namesOf(references []string) map[string]string {
	if v.console.config.Names == nil || v.Caller == "" || len(references) == 0 {
		return nil
	}
	names, err := v.console.config.Names(v.request.Context(), references)
	if err != nil {
		v.console.config.Logger.WarnContext(v.request.Context(), "the console got no display names", "error", err)
		return nil
	}
	return names
}
