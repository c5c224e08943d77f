package screens

import (
	"net/url"
	"slices"
	"strings"
	"time"
)

// Form is one form on a page. If it has just been refused, it has the reason and what was typed.
type Form struct {
	ID, Refusal string
	// Visit is what the form was shown in, which it names when it is sent.
	Visit  *Visit
	values url.Values
}

// Form returns the form whose id is made of some parts.
func (v *Visit) Form(parts ...string) Form {
	id := strings.Join(parts, " ")
	if v.refused.ID == id {
		v.isRefusalInPlace = true
		return v.refused
	}
	return Form{ID: id, Visit: v}
}

// Nonce is a field of each of the page's forms.
func (v *Visit) Nonce() string { return v.nonce }

// StrayRefusal is the reason for a refusal whose form is no longer on the page.
func (v *Visit) StrayRefusal() string {
	if v.isRefusalInPlace {
		return ""
	}
	return v.refused.Refusal
}

// Value is what was typed into a field, or else what it starts with.
func (f Form) Value(name, initial string) string {
	if f.values == nil {
		return initial
	}
	return f.values.Get(name)
}

// Values is the same for a field that has many.
func (f Form) Values(name string, initial []string) []string {
	if f.values == nil {
		return initial
	}
	return f.values[name]
}

// Has is the same for a box or an option.
func (f Form) Has(name, value string, initial bool) bool {
	if f.values == nil {
		return initial
	}
	return slices.Contains(f.values[name], value)
}

// readDay reads a date field, as the start of that day in UTC. An empty one is the zero time.
func readDay(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	at, err := time.Parse(time.DateOnly, text)
	if err != nil || at.IsZero() {
		return at, Invalid("“%s” is not a date. Write one as 2030-01-31.", text)
	}
	return at, nil
}

func (v *Visit) postedExpiry() (time.Time, error) {
	at, err := readDay(v.posted("expires"))
	if err == nil && !at.IsZero() && at.Before(time.Now()) {
		err = Invalid("Choose a day after today, or leave the expiry empty.")
	}
	return at, err
}
