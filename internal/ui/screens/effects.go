package screens

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// Effect is what a change does to people's access, as authz._end_form works it out.
type Effect struct {
	HasMore bool `json:"has_more"`
	// From is when it starts, if that is not at once.
	From     time.Time
	Outcomes []outcome
}

// outcome is what some people gain, lose and keep at some places.
type outcome struct {
	People, Scopes             []string
	PeopleCount                int  `json:"people_count"`
	PlaceCount                 int  `json:"place_count"`
	IsTop                      bool `json:"is_top"`
	Gains, Loses, Keeps, Lacks []string
	Status                     string
	Reasons                    []reason
}

// reason is a role that counts at a place. With no Scope it is given at that place, unless IsAbove.
type reason struct {
	Role, Holder string
	Scope        *string
	IsAbove      bool `json:"is_above"`
	IsPlatform   bool `json:"is_platform"`
	Until        time.Time
}

// Effect is nil unless the page is about a change that bears on someone.
func (v *Visit) Effect() *Effect {
	if v.effect == nil || len(v.effect.Outcomes) == 0 {
		return nil
	}
	return v.effect
}

func (v *Visit) recallEffect() error {
	sent, err := v.console.queries.SentForm(v.Context(), db.SentFormParams{Tenant: v.Tenant, ID: v.Param("sent")})
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	} else if err != nil {
		return err
	}
	return json.Unmarshal(sent.Effect, &v.effect)
}

// confirm returns a question if a change takes something away or does less than it seems to, unless just this effect has been agreed to.
func (v *Visit) confirm(c change, encoded []byte) error {
	if err := json.Unmarshal(encoded, &v.effect); err != nil {
		return fmt.Errorf("read the effect: %w", err)
	}
	doubts := slices.Concat(v.doubtsOf(c), c.doubts)
	agreed := digest(string(encoded), fmt.Sprint(doubts))
	if doubts == nil || v.posted("agreed") == agreed {
		return nil
	} else if v.posted("agreed") != "" {
		doubts = append(doubts, wording.Say("Access has changed since you were asked, so look again."))
	}
	return question{
		heading: wording.Say("Do you want to ").Then(c.deed).Add("?"), doubts: doubts,
		answers: []answer{{Words: "Yes, do it", field: "agreed", value: agreed}},
	}
}

func (v *Visit) doubtsOf(c change) (doubts []wording.Phrase) {
	some := func(test func(outcome) bool) bool { return slices.ContainsFunc(v.effect.Outcomes, test) }
	gains, loses := some(func(o outcome) bool { return len(o.Gains) > 0 }), some(func(o outcome) bool { return len(o.Loses) > 0 })
	for _, doubt := range []struct {
		holds bool
		words string
	}{
		{loses, "This takes access away."},
		{c.takes && gains, "This gives access, since a role that it ends was replacing others."},
		{!loses && !v.effect.HasMore && c.takes && v.Effect() != nil, "This takes no access away now."},
		{!loses && !gains && c.givenRole != "", "This changes nothing that they can do now."},
		{some(func(o outcome) bool { return len(o.Lacks) > 0 }), "They do not get all that the role lists, in all places."},
		{v.effect.HasMore && (c.takes || c.givenRole != ""), "This reaches more people or places than can be shown."},
		{
			some(func(o outcome) bool {
				return o.IsTop && slices.Contains(o.People, v.Caller) && slices.Contains(o.Loses, "authz:"+c.needs)
			}),
			"You will not be able to undo this yourself: you lose the permission that it needs.",
		},
	} {
		if doubt.holds {
			doubts = append(doubts, wording.Say(doubt.words))
		}
	}
	return doubts
}

// ShowsKept is false if the caller may not know what is kept, or if only gains are worth telling.
func (o outcome) ShowsKept() bool {
	return o.Keeps != nil && (len(o.Keeps)+len(o.Loses) > 0 || len(o.Gains) == 0)
}

// Heading says whom and where an outcome is about.
func (e *Effect) Heading(o outcome) wording.Phrase {
	heading := some(wording.Who, o.People, o.PeopleCount, "person or group", "people or groups")
	if !o.IsTop {
		return heading.Add(" at ").Then(some(wording.Where, o.Scopes, o.PlaceCount, "place", "places"))
	}
	heading = heading.At(o.Scopes[0])
	if slices.ContainsFunc(e.Outcomes, func(other outcome) bool {
		return !other.IsTop && (other.People == nil || len(wording.Missing(other.People, o.People)) < len(other.People))
	}) {
		return heading.Add(", but for the places below")
	}
	return heading
}

// some lists the names that there are, and counts the rest.
func some(name func(string) wording.Name, named []string, count int, one, many string) wording.Phrase {
	list, rest := wording.Phrase{}, count-len(named)
	if rest == 1 {
		many = one
	}
	switch {
	case rest == 0:
		return list.List(name, named, "and")
	case len(named) == 0:
		return list.Add(fmt.Sprintf("%d %s", rest, many))
	}
	return list.List(name, named, "and").Add(fmt.Sprintf(", and %d more", rest))
}

// Words says which role it is, and how it comes to count.
func (r reason) Words() wording.Phrase {
	words := wording.Say("%", wording.Text(r.Role))
	switch {
	case r.IsPlatform:
		words = words.Add(" given by the provider")
	case r.IsAbove:
		words = words.Add(" from above")
	case r.Scope == nil:
		words = words.Add(" given there")
	default:
		words = words.Add(" given").At(*r.Scope)
	}
	if r.Holder != "" {
		words = words.Add(" to %", wording.Who(r.Holder))
	}
	if !r.Until.IsZero() {
		words = words.Add(", until " + moment(r.Until))
	}
	return words
}

// rightsInWords has one entry for each permission among some sorted rights.
func rightsInWords(rights []string) (words []string) {
	last := ""
	for _, right := range rights {
		permission, terms, _ := strings.Cut(wording.Rights.Replace(right), " ")
		if permission == last {
			words[len(words)-1] += ", or " + terms
		} else {
			words = append(words, strings.TrimSpace(permission+" "+terms))
		}
		last = permission
	}
	return words
}
