package screens

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

const (
	// fullSearch is how many references Config.Search is asked for, and mostFound how many of them are used.
	fullSearch, mostFound = 100, 1000
	mostAnswers           = 8
)

var (
	anyKind    = []string{"user:", "group:", "service:"}
	actingKind = []string{"user:", "service:"}
	groupKind  = []string{"group:"}
)

// search finds what has a display name like a text.
func (v *Visit) search(text string) (found []string, err error) {
	if text == "" {
		return nil, nil
	}
	if v.console.config.Search != nil {
		if found, err = v.console.config.Search(v.request.Context(), text); err != nil {
			return nil, fmt.Errorf("search: %w", err)
		}
	}
	v.isSearchCut = len(found) >= fullSearch
	found = slices.Clone(found[:min(len(found), mostFound)])
	for _, shared := range []string{"authenticated", "anyone"} {
		if strings.HasPrefix(strings.ToLower(sharedNames[shared]), strings.ToLower(text)) {
			found = append(found, shared)
		}
	}
	return found, nil
}

// SearchNote says so if a search may have left something out.
func (v *Visit) SearchNote() string {
	if !v.isSearchCut {
		return ""
	}
	return "Many names match, and some are left out. Type more of the name."
}

// ReadPrincipal reads a field that names a user, a group or a service.
func (v *Visit) ReadPrincipal(field string) (string, error) {
	return v.readPrincipal(field, anyKind)
}

func (v *Visit) readPrincipal(field string, prefixes []string) (string, error) {
	return v.findPrincipal(field, strings.TrimSpace(v.sent().Get(field)), prefixes)
}

// findPrincipal returns the one principal whose reference, id or whole name was typed. It never guesses, and never
// takes a stranger without asking. The field "new" has those whom it has asked about.
func (v *Visit) findPrincipal(field, typed string, prefixes []string) (string, error) {
	id, stranger := typed, ""
	kind, key, hasKind := strings.Cut(typed, ":")
	isReference := wording.NamesPrincipal(typed)
	switch {
	case typed == "":
		return "", Invalid("Say who.")
	case isReference && !hasKind:
		return typed, nil
	case isReference:
		prefixes, id, stranger = []string{kind + ":"}, key, typed
	case prefixes[0] == "group:" || (v.console.config.Search == nil && !strings.Contains(typed, " ")):
		stranger = prefixes[0] + typed
	}
	if stranger != "" && slices.Contains(v.sent()["new"], stranger) {
		return stranger, nil
	}

	known, err := v.console.queries.PrincipalsCalled(v.Context(), db.PrincipalsCalledParams{Tenant: v.Tenant, Prefixes: prefixes, ID: id})
	switch {
	case err != nil:
		return "", err
	case isReference && len(known) > 0 && known[0].IsExact:
		return known[0].Principal, nil
	case isReference && v.namesOf([]string{typed})[typed] != "":
		return typed, nil
	}
	near, err := v.search(id)
	if err != nil {
		return "", err
	}
	near = slices.DeleteFunc(near, func(found string) bool {
		kind, _, hasKind := strings.Cut(found, ":")
		return !wording.NamesPrincipal(found) || (hasKind && !slices.Contains(prefixes, kind+":")) || (!hasKind && len(prefixes) < len(anyKind))
	})
	var exact []string
	for _, row := range known {
		if near = append([]string{row.Principal}, wording.Missing(near, []string{row.Principal})...); row.IsExact {
			exact = append(exact, row.Principal)
		}
	}
	names := v.namesOf(near)
	for _, found := range wording.Missing(near, exact) {
		// A group is made by naming it, so one in other letter case may be meant as another.
		name := shownAs(wording.Who(found), names)
		if !isReference && (name == typed || found == prefixes[0]+typed || (strings.EqualFold(name, typed) && !strings.HasPrefix(found, "group:"))) {
			exact = append(exact, found)
		}
	}
	switch {
	case len(exact) == 1:
		return exact[0], nil
	case len(exact) > 1:
		return "", v.whoIsMeant(wording.Say("More than one is called %.", wording.Text(typed)), field, exact, "")
	case len(near) == 0 && stranger == "":
		return "", Invalid("Nobody is called “%s”. Use a full name, or an id such as user:7 or group:ops.", typed)
	}
	return "", v.whoIsMeant(wording.Say("Nobody is known here as %.", wording.Text(typed)), field, near, stranger)
}

func (v *Visit) whoIsMeant(doubt wording.Phrase, field string, principals []string, stranger string) question {
	q := question{heading: wording.Say("Who do you mean?"), doubts: []wording.Phrase{doubt}}
	if v.isSearchCut = v.isSearchCut || len(principals) > mostAnswers; v.isSearchCut {
		q.doubts = append(q.doubts, wording.Say(v.SearchNote()))
	}
	for _, principal := range principals[:min(len(principals), mostAnswers)] {
		q.answers = append(q.answers, answer{"Choose", principal, field, principal})
	}
	if stranger != "" {
		q.answers = append(q.answers, answer{Words: "Go on with " + stranger + ", as a newcomer", field: "new", value: stranger})
	}
	return q
}

// readScope reads a place's reference or its whole name. An empty field is the root.
func (v *Visit) readScope(typed string) (string, error) {
	if typed = strings.TrimSpace(typed); typed == "" {
		return "", nil
	}
	found, err := v.search(typed)
	if err != nil {
		return "", err
	}
	found = slices.DeleteFunc(found, func(reference string) bool { return reference == "" || wording.NamesPrincipal(reference) })
	names := v.namesOf(append(slices.Clip(found), ""))
	exact := slices.DeleteFunc(slices.Clone(found), func(scope string) bool {
		_, key, _ := strings.Cut(scope, ":")
		return key != typed && !strings.EqualFold(names[scope], typed)
	})
	switch {
	case len(exact) == 1:
		return exact[0], nil
	case len(exact) > 1:
		found = exact
	case strings.EqualFold(typed, shownAs(wording.Where(""), names)):
		return "", nil
	case strings.Contains(typed, ":"):
		return typed, nil
	case len(found) == 0:
		return "", Invalid("No place is called “%s”. Use a full name, or a kind and a key such as site:12.", typed)
	}
	var near []string
	for _, scope := range found[:min(len(found), mostAnswers)] {
		near = append(near, cmp.Or(names[scope], "the place")+" ("+scope+")")
	}
	v.isSearchCut = v.isSearchCut || len(found) > mostAnswers
	return "", Invalid("Do you mean %s? Type what is in the brackets. %s", strings.Join(near, " or "), v.SearchNote())
}
