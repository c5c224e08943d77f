package screens

import (
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/postern-authz/postern/internal/ui/wording"
)

// question stops a form until whoever sent it has chosen an answer. Nothing has been changed.
type question struct {
	heading wording.Phrase
	doubts  []wording.Phrase
	answers []answer
}

func (q question) Error() string { return q.heading.String() }

// answer sends the form again, with one field set.
type answer struct {
	Words string
	// Principal is who is meant, if that was the question.
	Principal    string
	field, value string
}

type questionPage struct {
	Frame
	Question wording.Phrase
	Doubts   []wording.Phrase
	Answers  []answer
}

func (v *Visit) ask(q question) Page {
	v.status = http.StatusUnprocessableEntity
	return questionPage{v.Frame("question", "A question"), q.heading, q.doubts, q.answers}
}

// IsChange is false if the form only asks.
func (p questionPage) IsChange() bool { return p.request.Method == http.MethodPost }

// Fields is the form as an answer sends it.
func (p questionPage) Fields(a answer) url.Values {
	values := maps.Clone(p.sent())
	if a.field == "new" {
		// A form may name two strangers.
		values["new"] = append(slices.Clone(values["new"]), a.value)
	} else {
		values.Set(a.field, a.value)
	}
	return values
}

// Back is the form as it is sent to get its page again.
func (p questionPage) Back() url.Values { return p.Fields(answer{field: "back", value: "yes"}) }

// Start is the address of the page with nothing asked.
func (p questionPage) Start() string { return p.Link(p.view.Name) }
