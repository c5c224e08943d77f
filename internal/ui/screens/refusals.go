package screens

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// refusal is an error in words for the person who met it.
type refusal struct {
	status int
	words  string
}

func (r refusal) Error() string { return r.words }

// Invalid is a refusal of what someone has typed.
func Invalid(format string, args ...any) error {
	return refusal{http.StatusUnprocessableEntity, fmt.Sprintf(format, args...)}
}

var statuses = map[error]int{
	authz.ErrDenied: http.StatusForbidden, authz.ErrNotFound: http.StatusNotFound,
	authz.ErrInUse: http.StatusConflict, authz.ErrExists: http.StatusConflict, authz.ErrLastHolder: http.StatusConflict, authz.ErrCycle: http.StatusConflict,
	authz.ErrInvalid: http.StatusUnprocessableEntity, authz.ErrTooLarge: http.StatusUnprocessableEntity, authz.ErrUnknownPermission: http.StatusUnprocessableEntity,
}

// explain gives a guard's own words. Any other error goes to the log, and the page says nothing of it.
func (v *Visit) explain(err error) refusal {
	if known, ok := errors.AsType[refusal](err); ok {
		return known
	}
	err = authz.Classify(err)
	for kind, status := range statuses {
		if !errors.Is(err, kind) {
			continue
		}
		words, hint := err.Error(), ""
		if cause, ok := errors.AsType[*pgconn.PgError](err); ok {
			words, hint = cause.Message, cause.Hint
		}
		if errors.Is(err, authz.ErrLastHolder) {
			hint = "Give the role to someone else first."
		}
		words = sentence(strings.Replace(words, "permission denied", "not allowed", 1))
		return refusal{status, v.spell(wording.Parse(strings.TrimSpace(words + " " + hint)))}
	}
	if v.Context().Err() == nil {
		v.console.config.Logger.ErrorContext(v.Context(), "the console failed", "view", v.view.Name, "error", err)
	}
	return refusal{http.StatusInternalServerError, "Something went wrong on our side. Try again in a moment."}
}

// sentence gives a message a capital and a full stop. One that starts with a name in quotes keeps it as it is.
func sentence(message string) string {
	if message != "" && 'a' <= message[0] && message[0] <= 'z' {
		message = strings.ToUpper(message[:1]) + message[1:]
	}
	return message + "."
}

func (v *Visit) problem(err error) Page {
	if q, ok := errors.AsType[question](err); ok {
		return v.ask(q)
	}
	refused := v.explain(err)
	v.status, v.refused, v.effect = refused.status, Form{}, nil
	headings := map[int]string{http.StatusUnauthorized: "Not signed in", http.StatusForbidden: "No access", http.StatusNotFound: "Not found"}
	heading, ok := headings[refused.status]
	if !ok {
		heading = "That did not work"
	}
	return struct {
		Frame
		Words string
	}{v.Frame("problem", heading), refused.words}
}

// Beside makes an error that a form without changes met into words to show beside it.
func (v *Visit) Beside(err error) (string, error) {
	if isA[question](err) {
		return "", err
	}
	refused := v.explain(err)
	if refused.status == http.StatusForbidden || refused.status == http.StatusInternalServerError {
		return "", refused
	}
	v.status = refused.status
	return refused.words, nil
}

func isA[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
