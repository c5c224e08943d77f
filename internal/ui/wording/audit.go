package wording

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
)

// InConsole starts the call of a denial in the console. What was tried follows, as [Phrase.Quoted] gives it.
const InConsole = "the console, to "

// subject is what an entry of the audit log says of the thing that it concerns.
type subject struct {
	Impersonator                                            string
	ID, Principal, Group, Role, Scope, Parent, Name, Source string
	Permission, Call, Write, Limit                          string
	Permissions                                             []string
	Spec                                                    authz.CredentialSpec
	Disabled, Narrows                                       bool
	StartsAt                                                time.Time `json:"starts_at"`
	ExpiresAt                                               time.Time `json:"expires_at"`
	RevokedAt                                               time.Time `json:"revoked_at"`
}

type entry struct {
	db.PageOfAuditRow
	was, is  subject
	showTime func(time.Time) string
}

// Entry puts an entry of the audit log into one sentence.
func Entry(row db.PageOfAuditRow, showTime func(time.Time) string) Phrase {
	e := entry{PageOfAuditRow: row, showTime: showTime}
	// An entry may lack either side, and one about the model has another form.
	_ = json.Unmarshal(row.OldValue, &e.was)
	if _ = json.Unmarshal(row.NewValue, &e.is); row.NewValue == nil {
		e.is = e.was
	}
	s := e.actor().Add(" ").Then(e.deed())
	if e.is.Source == "the model" {
		s = s.Add(", as the application’s rules say")
	} else if e.is.Source != "" {
		s = s.Add(", through a change to %", Text(e.is.Source))
	}
	return s.Add(".")
}

func (e entry) actor() (s Phrase) {
	switch {
	case e.is.Impersonator != "":
		s = Say("%, acting as %,", Who(e.is.Impersonator), Who(cmp.Or(e.Actor, "anyone")))
	case e.Actor != "":
		s = Say("%", Who(e.Actor))
	case e.DatabaseRole == "":
		s = Say("The provider")
	case e.ByOwner:
		s = Say("An operator")
	default:
		s = Say("The application")
	}
	switch {
	case e.Credential == "":
		return s
	case e.KeyName == "":
		return s.Add(" (with an API key that is not on record)")
	}
	return s.Add(" (with the API key %, id %)", Text(e.KeyName), Text(ShortID(e.Credential)))
}

// ShortID is enough of a key's id to tell it from the others.
func ShortID(id string) string { return id[:min(len(id), 8)] }

func (e entry) deed() Phrase {
	was, is := e.was, e.is
	switch noun, verb, _ := strings.Cut(e.Action, "."); {
	case noun == "assignment":
		return e.assignment(verb)
	case noun == "credential":
		return e.key(verb)
	case noun == "denied":
		return e.denial()
	case noun == "role":
		return e.role(verb)
	case e.Action == "membership.created":
		return Say("added % to the group %", Who(is.Principal), Who(is.Group))
	case e.Action == "membership.deleted":
		return Say("removed % from the group %", Who(is.Principal), Who(is.Group))
	case noun == "principal" && is.Disabled:
		return Say("disabled %", Who(is.Principal))
	case noun == "principal":
		return Say("enabled %", Who(is.Principal))
	case noun == "scope" && was.Scope != is.Scope:
		return Say("changed the id of % to %", Text(was.Scope), Text(is.Scope))
	case noun == "scope":
		return Say("moved % from % to %", Where(is.Scope), Where(was.Parent), Where(is.Parent))
	case e.Action == "tenant.updated":
		return Say("gave this organization a new id")
	case noun == "tenant":
		return Say(verb + " this organization")
	case e.Action == "model.applied":
		return Say("applied a model")
	case e.Action == "enforcement.changed":
		return Say("changed how far the model binds, to %", Text(string(e.NewValue)))
	case e.Action == "audit.pruned":
		return Say("pruned the log: %", Text(string(e.NewValue)))
	}
	return Say("did %", Text(e.Action))
}

func (e entry) assignment(verb string) Phrase {
	was, is := e.was, e.is
	role, who := Text(is.Role), Who(is.Principal)
	switch {
	case verb == "created":
		return Say("gave % the role %", who, role).At(is.Scope).Then(e.terms(subject{}, ", "))
	case verb == "deleted" && !is.ExpiresAt.IsZero() && !is.ExpiresAt.After(e.At.Time):
		return Say("cleared away the role % of %", role, who).At(is.Scope).Add(", which had expired on " + e.showTime(is.ExpiresAt))
	case verb == "deleted" && is.StartsAt.After(e.At.Time):
		return Say("cancelled the role % that % was to get", role, who).At(is.Scope)
	case verb == "deleted" && is.Narrows && is.Scope != "":
		return Say("took the role % from %", role, who).At(is.Scope).Add(", where it had replaced their roles from above")
	case verb == "deleted":
		return Say("took the role % from %", role, who).At(is.Scope)
	case was.Principal != is.Principal || was.Scope != is.Scope:
		return Say("carried the role % of %", role, Who(was.Principal)).At(was.Scope).Add(" over to %", who).At(is.Scope)
	}
	return Say("changed the role % of %", role, who).At(is.Scope).Then(e.terms(was, ", so that it counts "))
}

// terms words those of an assignment's terms that are not as they were.
func (e entry) terms(was subject, lead string) Phrase {
	var parts []Phrase
	if e.is.Narrows && !was.Narrows && e.is.Scope != "" {
		parts = append(parts, Say("in place of their roles from above"))
	} else if was.Narrows && !e.is.Narrows {
		parts = append(parts, Say("beside their roles from above, and no longer in place of them"))
	}
	for _, term := range []struct {
		was, is    time.Time
		with, none string
	}{{was.StartsAt, e.is.StartsAt, "from ", "at once"}, {was.ExpiresAt, e.is.ExpiresAt, "until ", "with no expiry"}} {
		if !term.is.Equal(term.was) && term.is.IsZero() {
			parts = append(parts, Say(term.none))
		} else if !term.is.Equal(term.was) {
			parts = append(parts, Say(term.with+e.showTime(term.is)))
		}
	}
	if parts == nil {
		return nil
	}
	return Say(lead).Then(join(parts, ", "))
}

func (e entry) role(verb string) Phrase {
	listed := func(names []string) Name { return Text(Rights.Replace(strings.Join(names, ", "))) }
	role := Text(e.is.Role)
	switch {
	case verb == "deleted":
		return Say("deleted the role %", role)
	case verb == "created" && len(e.is.Permissions) == 0:
		return Say("created the role %, with no permissions", role)
	case verb == "created":
		return Say("created the role %, with %", role, listed(e.is.Permissions))
	}
	s := Say("changed the role %", role)
	if added := Missing(e.is.Permissions, e.was.Permissions); len(added) > 0 {
		s = s.Add(", adding %", listed(added))
	}
	dropped := Missing(e.was.Permissions, e.is.Permissions)
	if removed := Missing(dropped, e.StillGiven); len(removed) > 0 {
		s = s.Add(", removing %", listed(removed))
	}
	if kept := Missing(dropped, Missing(dropped, e.StillGiven)); len(kept) > 0 {
		s = s.Add(", no longer listing %, which it still gives", listed(kept))
	}
	return s
}

func (e entry) key(verb string) Phrase {
	was, is := e.was, e.is
	key := Say("the API key % (id %) for %", Text(is.Name), Text(ShortID(is.ID)), Who(is.Principal))
	switch {
	case verb == "deleted":
		return Say("deleted ").Then(key)
	case verb == "created":
		key = Say("created ").Then(key)
	case was.RevokedAt.IsZero() && !is.RevokedAt.IsZero():
		return Say("revoked ").Then(key)
	case !was.ExpiresAt.Equal(is.ExpiresAt):
		return Say("made ").Then(key).Add(" expire on " + e.showTime(is.ExpiresAt))
	default:
		key = Say("changed ").Then(key)
	}
	key = key.Add(", allowing %", Text(cmp.Or(strings.Join(is.Spec.Permissions, ", "), "nothing")))
	for _, limit := range is.Spec.Limits {
		key = key.Add("; ").Then(Limit(limit))
	}
	if is.Spec.Level > 0 {
		key = key.Add("; up to level " + strconv.Itoa(is.Spec.Level))
	}
	if !is.ExpiresAt.IsZero() {
		key = key.Add("; until " + e.showTime(is.ExpiresAt))
	}
	return key
}

var (
	// refusedWrite takes apart the database's message: what was tried, and why it was refused.
	refusedWrite = regexp.MustCompile(`(?s)^permission denied(?: to (.*?))?(?:: (.*?))?(?: \(as ".*\))?(?:\. .*|\.)?$`)
	withSchema   = regexp.MustCompile(`\b(of|into|in|from) \w+\.`)
)

func (e entry) denial() Phrase {
	is := e.is
	var tried, cause string
	if parts := refusedWrite.FindStringSubmatch(is.Write); parts != nil {
		tried, cause = withSchema.ReplaceAllString(parts[1], "$1 "), parts[2]
	}
	deed, isInConsole := strings.CutPrefix(is.Call, InConsole)
	var s Phrase
	switch {
	case isInConsole || tried != "":
		s = Say("was not allowed to ").Then(Parse(cmp.Or(tried, deed)))
	case is.Write != "":
		s = Say("was not allowed to make a change")
	default:
		s = Say("was refused %", Text(cmp.Or(is.Permission, "access")))
	}
	if is.Scope != "" {
		s = s.At(is.Scope)
	}
	if isInConsole {
		s = s.Add(", in the console")
	} else if is.Call != "" {
		s = s.Add(", in the request %", Text(is.Call))
	}
	switch _, rule, isRule := strings.Cut(cause, "blocked by "); {
	case is.Limit != "" || isRule:
		return s.Add(", because ").Then(obstacle(cmp.Or(is.Limit, rule)))
	case is.Permission != "" && (is.Write != "" || isInConsole):
		return s.Add(", which needs %", Text(is.Permission))
	case cause != "":
		return s.Add(", and was told “").Then(Parse(cause)).Add("”")
	}
	return s
}
