package screens

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// action reads a form, and changes nothing.
type action func(*Visit) (change, error)

// change is what a form asks for.
type change struct {
	// deed finishes "Do you want to".
	deed wording.Phrase
	// needs is an action of the namespace authz, which is needed at scope. pinned has the scopes that it attaches something to.
	needs, scope string
	pinned       []string

	// The effect is worked out for those whom principal or editedRole reaches, as it will be at a time if that is to come.
	principal, editedRole string
	at                    time.Time
	// givenRole is the role that principal is meant to get, and takes is set if the change is meant to take something.
	givenRole string
	takes     bool
	// doubts are further reasons to ask first.
	doubts []wording.Phrase

	// verify refuses if the thing to change is not as the page showed it. Nothing else changes access between it and apply.
	verify, apply func(store) error
	// next is the page to go on to, and done a key of notices. page, if set, is shown in place of that the first time.
	next, done string
	page       func() Page
}

// stale is a refusal after which a form starts afresh, since what was typed rested on what is no longer so.
type stale struct{ refusal }

func (s stale) Unwrap() error { return s.refusal }

// errShowAgain brings a form back as it was sent, with nothing done.
var errShowAgain = errors.New("show the form again")

// act carries out a form. If that is refused, the page comes back with the reason beside the form.
func (v *Visit) act() (Page, error) {
	if v.request.ParseForm() != nil {
		return nil, refusal{http.StatusBadRequest, "The form is malformed, or too large."}
	}
	read := v.view.actions[v.posted("do")]
	switch {
	case read == nil:
		return nil, refusal{http.StatusBadRequest, "This page has no such form."}
	case v.isFromPage() && v.posted("shown_in") != v.Tenant:
		return nil, refusal{http.StatusConflict, "That page was for another organization than the one that you are in now, so nothing was changed."}
	case v.isFromPage() && v.posted("shown_to") != v.Caller:
		return nil, refusal{http.StatusConflict, "That page was shown to someone other than who is signed in now, so nothing was changed."}
	}

	id := v.formID()
	page, err := v.carryOut(id, read)
	if v.tries = nil; err == nil {
		return page, nil
	}
	// Whatever went wrong, it may be because the same form has just succeeded.
	if first, notSent := v.console.queries.SentForm(v.Context(), db.SentFormParams{Tenant: v.Tenant, ID: id}); notSent == nil {
		return v.goTo(first.Next + "&again=yes"), nil
	} else if isA[question](err) {
		return nil, err
	}

	v.effect, v.refused = nil, Form{ID: v.posted("form"), Visit: v, values: v.request.PostForm}
	if errors.Is(err, errShowAgain) {
		return v.view.Show(v)
	} else if isA[stale](err) {
		v.refused.values = nil
	}
	refused := v.explain(err)
	v.status, v.refused.Refusal = refused.status, refused.words
	if page, err = v.view.Show(v); err != nil {
		return nil, refused
	}
	return page, nil
}

// isFromPage is false for a request that a program has put together, which has no page to be held to.
func (v *Visit) isFromPage() bool { return v.request.PostForm.Has("nonce") }

// formID is the same whenever one showing of a form is sent with the same values.
func (v *Visit) formID() string {
	values := maps.Clone(v.request.PostForm)
	values.Del("agreed")
	return digest(cmp.Or(v.posted("nonce"), v.nonce), v.Caller, v.Here(), values.Encode())
}

func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:16])
}

// carryOut makes a change and works out its effect. If that calls for a question, it rolls back and asks.
func (v *Visit) carryOut(id string, read action) (Page, error) {
	if v.request.PostForm.Has("back") {
		return nil, errShowAgain
	}
	v.tries = wording.Say("make a change on the page %", wording.Text(cmp.Or(v.view.Label, v.console.find(v.view.Under).Label)))
	c, err := read(v)
	if err != nil {
		return nil, err
	}
	v.tries, c.next = c.deed, cmp.Or(c.next, v.Here())+"&done="+c.done+"&sent="+id
	ctx := v.Context()
	err = v.console.config.Tx(ctx, func(tx pgx.Tx) error {
		s := storeOf(tx)
		err := s.queries.BeginForm(ctx, db.BeginFormParams{
			Tenant: v.Tenant, ID: id, Permission: "authz:" + c.needs, Scope: c.scope, Pinned: c.pinned,
			Principal: c.principal, Role: c.editedRole, At: pgtype.Timestamptz{Time: c.at, Valid: !c.at.IsZero()},
		})
		for _, step := range []func(store) error{c.verify, c.apply} {
			if err == nil && step != nil {
				err = step(s)
			}
		}
		if err != nil {
			return err
		}
		encoded, err := s.queries.EndForm(ctx, db.EndFormParams{Tenant: v.Tenant, ID: id, Role: c.givenRole, Next: c.next})
		if err != nil {
			return err
		}
		return v.confirm(c, encoded)
	})
	if err == nil && c.page != nil {
		return c.page(), nil
	}
	return v.goTo(c.next), err
}

// requireShown compares some facts with those that the form's page had, in the field "shown".
func (v *Visit) requireShown(facts []string) error {
	shown := v.request.PostForm["shown"]
	if !v.isFromPage() || slices.Equal(facts, shown) {
		return nil
	}
	words := "Someone has changed this since your page was shown, so nothing was saved."
	if added := wording.Missing(facts, shown); len(added) > 0 {
		words += " It now has " + strings.Join(added, ", ") + "."
	}
	if removed := wording.Missing(shown, facts); len(removed) > 0 {
		words += " It no longer has " + strings.Join(removed, ", ") + "."
	}
	return stale{refusal{http.StatusConflict, words}}
}
