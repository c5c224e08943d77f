package screens

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/lib/errand"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// Visit is one request. Templates call its exported methods.
type Visit struct {
	// Caller is "" for an operator.
	Tenant, Caller string

	console   *Console
	request   *http.Request
	query     url.Values
	view      View
	abilities []string
	status    int

	// nonce tells this page's forms from those of any other showing of it.
	nonce string
	// tries is what the caller is trying to do, for the audit log in case it is refused.
	tries wording.Phrase
	// effect is that of the change that led here, or that is being asked about.
	effect *Effect
	// refused is the form that was posted, if it is to be shown again.
	refused          Form
	isRefusalInPlace bool
	// isSearchCut is set if the application may know of more matches than it gave.
	isSearchCut bool
	names       map[string]string
}

// Context is the request's. The client logs what the database refuses under it, as it does behind a gate.
func (v *Visit) Context() context.Context {
	if v.tries == nil {
		return v.request.Context()
	}
	return errand.WithCall(v.request.Context(), wording.InConsole+v.tries.Quoted())
}

// Param reads the query string.
func (v *Visit) Param(name string) string { return v.query.Get(name) }

// Typed is Param for what a person types, and so may put spaces around.
func (v *Visit) Typed(name string) string { return strings.TrimSpace(v.query.Get(name)) }

func (v *Visit) posted(name string) string { return v.request.PostForm.Get(name) }

// sent is the fields of the form that has been sent, by either method.
func (v *Visit) sent() url.Values {
	if v.request.Method == http.MethodPost {
		return v.request.PostForm
	}
	return v.query
}

// May reports whether the caller has one of some abilities: an action of the namespace authz,
// which they hold at the root, or "assign somewhere" or "inspect somewhere".
func (v *Visit) May(abilities ...string) bool {
	return slices.ContainsFunc(v.abilities, func(held string) bool { return slices.Contains(abilities, strings.TrimPrefix(held, "authz:")) })
}

// require refuses a page that would be of no use without an action of the namespace authz.
func (v *Visit) require(action string) error {
	if !v.May(action) {
		if v.tries != nil && !v.IsOperator() {
			v.console.config.RecordDenial(v.Context(), authz.Question{Permission: "authz:" + action})
		}
		return refusal{http.StatusForbidden, "Not allowed: this needs authz:" + action + "."}
	}
	return nil
}

func mayAny(abilities ...string) func(*Visit) bool {
	return func(v *Visit) bool { return v.May(abilities...) }
}

// IsOperator reports whether the console is the operator's.
func (v *Visit) IsOperator() bool { return v.console.config.Operator != nil }

// Link is the address of a view. The pairs are names and values, and an empty value is left out.
func (v *Visit) Link(view string, pairs ...string) string { return address(v.queryFor(view), pairs) }

func (v *Visit) queryFor(view string) url.Values {
	query := url.Values{"view": {view}}
	if v.IsOperator() && v.Tenant != "" {
		query.Set("tenant", v.Tenant)
	}
	return query
}

// Here is the address of this page, with some parameters changed.
func (v *Visit) Here(pairs ...string) string {
	query := maps.Clone(v.query)
	query.Set("view", v.view.Name)
	query.Del("done")
	query.Del("sent")
	query.Del("again")
	return address(query, pairs)
}

func address(query url.Values, pairs []string) string {
	for pair := range slices.Chunk(pairs, 2) {
		if query.Del(pair[0]); pair[1] != "" {
			query.Set(pair[0], pair[1])
		}
	}
	return "?" + query.Encode()
}

// Kept is the hidden fields with which a form that asks stays on this view.
func (v *Visit) Kept() url.Values { return v.queryFor(v.view.Name) }

// Tab is a link in the bar at the top.
type Tab struct {
	Name, Label, Link string
	IsCurrent         bool
}

// Tabs lists the views that the caller may use.
func (v *Visit) Tabs() []Tab {
	var tabs []Tab
	for _, view := range v.console.views {
		if view.Label != "" && view.Shown(v) {
			tabs = append(tabs, Tab{view.Name, view.Label, v.Link(view.Name), view.Name == cmp.Or(v.view.Under, v.view.Name)})
		}
	}
	return tabs
}

// PageSize is how many rows a list shows at once. A query asks for one more, to learn whether any follow.
const PageSize = 25

// List is one page of rows, with the links to other pages.
type List[T any] struct {
	Items       []T
	First, Next string
}

// Paged makes a page of the rows that came after the value of a parameter.
func Paged[T any](v *Visit, parameter string, rows []T, key func(T) string) List[T] {
	if len(rows) > PageSize {
		return listOf(v, parameter, rows[:PageSize], key(rows[PageSize-1]))
	}
	return listOf(v, parameter, rows, "")
}

func listOf[T any](v *Visit, parameter string, items []T, next string) List[T] {
	list := List[T]{Items: items}
	if v.Param(parameter) != "" {
		list.First = v.Here(parameter, "")
	}
	if next != "" {
		list.Next = v.Here(parameter, next)
	}
	return list
}

// Skipped is how many rows the earlier pages had, in a list that has no key to page by.
func (v *Visit) Skipped(parameter string) int {
	skipped, _ := strconv.ParseInt(v.Param(parameter), 10, 31) // Anything else is the first page.
	return max(int(skipped), 0)
}

// Counted makes a page of up to size of the rows that came after those skipped.
func Counted[T any](v *Visit, parameter string, rows []T, size int) List[T] {
	if len(rows) > size {
		return listOf(v, parameter, rows[:size], strconv.Itoa(v.Skipped(parameter)+size))
	}
	return listOf(v, parameter, rows, "")
}

// afterID is where a list that goes by ids goes on.
func (v *Visit) afterID(parameter string) int64 {
	id, _ := strconv.ParseInt(v.Param(parameter), 10, 64) // Anything else is the first page.
	return id
}
