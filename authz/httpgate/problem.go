package httpgate

import (
	"cmp"
	"encoding/json"
	"net/http"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
)

var statuses = map[gate.Kind]int{
	gate.Unauthenticated: http.StatusUnauthorized,
	gate.Denied:          http.StatusForbidden,
	gate.Internal:        http.StatusInternalServerError,
	gate.NotFound:        http.StatusNotFound,
	gate.Invalid:         http.StatusBadRequest,
	gate.Conflict:        http.StatusConflict,
}

// problem is an RFC 9457 document. Only a denial has the last two members.
type problem struct {
	Title    string  `json:"title"`
	Status   int     `json:"status"`
	Detail   string  `json:"detail"`
	Required *string `json:"required,omitempty"`
	Scope    *string `json:"scope,omitempty"`
}

// WriteError answers with the refusal that err stands for: a write that
// row-level security refused is 403, and a hidden row is 404. The text of an
// error that it does not know goes to the log, never to the caller.
func (g *Gate) WriteError(w http.ResponseWriter, r *http.Request, err error) {
	refusal := g.core.Classify(r.Context(), err)
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	if g.config.Refuse != nil {
		g.config.Refuse(w, r, refusal)
		return
	}
	if refusal.Kind == gate.Denied && g.config.HideDenied {
		refusal = g.core.Classify(r.Context(), authz.ErrNotFound)
	}
	if refusal.Kind == gate.Unauthenticated {
		if g.redirectToLogin(w, r) {
			return
		}
		header.Set("WWW-Authenticate", cmp.Or(g.config.Challenge, "Bearer"))
	}

	status := statuses[refusal.Kind]
	document := problem{Title: http.StatusText(status), Status: status, Detail: refusal.Message}
	if refusal.Kind == gate.Denied {
		document.Required, document.Scope = &refusal.Required, &refusal.Scope
	}
	header.Del("Content-Length")
	header.Set("Content-Type", "application/problem+json")
	header.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(document) // It fails only if the caller has gone.
}
