package screens

import (
	"net/http"
	"slices"
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// Each holder costs a decision and an explanation.
const holdersPerPage = 10

var whyView = View{Name: "why", Label: "Why?", Shown: mayAny("inspect"), Show: showWhy}

type whyPage struct {
	Frame
	Permissions []authz.Permission
	Refusal     string
	// Scope is where Decision and Holders were asked, if they were.
	Scope    string
	IsAsked  bool
	Decision *authz.Explanation
	// Places answers a question that names someone, and no place.
	Places  List[placeRow]
	Holders List[db.PageOfHoldersRow]
	// LeftOut has some of the members of each group among Holders for whom the answer is no.
	LeftOut map[string][]string
}

func showWhy(v *Visit) (page Page, err error) {
	if err := v.require("inspect"); err != nil {
		return nil, err
	}
	p := whyPage{Frame: v.Frame("why", "Why?")}
	if p.Permissions, err = v.permissions(); err != nil || v.Param("permission") == "" {
		return p, err
	}
	if err = p.ask(v.Param("permission")); err != nil {
		p.Refusal, err = v.Beside(err)
	}
	return p, err
}

func (p *whyPage) ask(permission string) (err error) {
	if p.Scope, err = p.readScope(p.Param("at")); err != nil {
		return err
	}
	who := "anyone"
	if p.Typed("who") != "" {
		if who, err = p.ReadPrincipal("who"); err != nil {
			return err
		}
	}
	decision, err := p.console.admin.Explain(p.Context(), p.Tenant, who, permission, p.Scope)
	switch {
	case err != nil:
		return err
	case decision.Reason == "unknown_scope":
		return refusal{http.StatusNotFound, "There is no place “" + p.Scope + "”."}
	case p.Typed("who") == "":
	case p.Typed("at") == "":
		p.Decision = &decision
		p.Places, err = p.places(who, permission)
	default:
		p.Decision = &decision
	}
	if err != nil {
		return err
	}
	return p.listHolders(permission)
}

func (p *whyPage) listHolders(permission string) error {
	rows, err := p.console.queries.PageOfHolders(p.Context(), db.PageOfHoldersParams{
		Tenant: p.Tenant, Permission: permission, Scope: p.Scope, After: p.Param("after"), PageSize: holdersPerPage,
	})
	if err != nil {
		return err
	}
	next := ""
	if last := len(rows) - 1; last >= 0 && rows[last].Roles == nil {
		rows, next = rows[:last], rows[last].Principal
	}
	var crowds []string
	for _, row := range rows {
		if !strings.HasPrefix(row.Principal, "user:") && !strings.HasPrefix(row.Principal, "service:") {
			crowds = append(crowds, row.Principal)
		}
	}
	if crowds != nil {
		exceptions, err := p.console.queries.LeftOut(p.Context(), db.LeftOutParams{Tenant: p.Tenant, Permission: permission, Scope: p.Scope, Holders: crowds})
		if err != nil {
			return err
		}
		p.LeftOut = map[string][]string{}
		for _, row := range exceptions {
			p.LeftOut[row.Holder] = row.Members
		}
	}
	p.Holders, p.IsAsked = listOf(p.Visit, "after", rows, next), true
	return nil
}

// Extent sums up Places as "all", "none" or "some".
func (p whyPage) Extent() string {
	has := func(test func(placeRow) bool) bool { return slices.ContainsFunc(p.Places.Items, test) }
	switch {
	case p.Places.First+p.Places.Next != "":
	case !has(func(a placeRow) bool { return !a.IsWhole() }):
		return "all"
	case !has(func(a placeRow) bool { return a.Decision.Allowed || len(a.Rights) > 0 }):
		return "none"
	}
	return "some"
}

// IsForRoot reports whether the permission is one that is asked for only at the root.
func (p whyPage) IsForRoot() bool { return strings.HasPrefix(p.Param("permission"), "authz:manage_") }

// Reason words a decision.
func (p whyPage) Reason(decision authz.Explanation) []Said {
	return p.Say(wording.Reason(decision, moment))
}

// stop is a scope on a decision's path, with the assignments there.
type stop struct {
	Scope   string
	Weighed []weighed
}

type weighed struct {
	authz.ExplainedAssignment
	Mark, Words, Class string
}

func (p whyPage) Path() []stop {
	var path []stop
	for _, scope := range append([]string{""}, p.Decision.Path...) {
		here := stop{Scope: scope}
		for _, a := range p.Decision.Assignments {
			if a.Scope == scope {
				mark, words := wording.Outcome(a, moment)
				here.Weighed = append(here.Weighed, weighed{a, mark, strings.Replace(words, "narrowed away", "is replaced further down", 1), map[string]string{wording.Grants: "good", wording.Fails: "bad"}[mark]})
			}
		}
		path = append(path, here)
	}
	return path
}
