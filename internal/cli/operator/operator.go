// Package operator serves the console to whoever has the owner's connection, with pages of its own.
package operator

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"embed"
	"log/slog"
	"net/http"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/screens"
)

//go:embed templates/*.html
var templates embed.FS

type operator struct {
	pool    *pgxpool.Pool
	queries *db.Queries
}

// New returns the console, and the token that opens it: "/?token=TOKEN" is exchanged for a cookie.
func New(ctx context.Context, owner *pgxpool.Pool, logger *slog.Logger) (handler http.Handler, token string, err error) {
	o := operator{owner, db.New(owner)}
	if _, err := o.graph(ctx); err != nil {
		return nil, "", err
	}
	always := func(*screens.Visit) bool { return true }
	inTx := func(ctx context.Context, fn func(pgx.Tx) error) error { return pgx.BeginFunc(ctx, owner, fn) }
	console, err := screens.New(screens.Config{Title: "Postern", Conn: owner, Tx: inTx, Logger: logger, Operator: &screens.Operator{
		Templates: templates,
		Views: []screens.View{
			{Name: "tenants", Label: "Tenants", Shown: always, Global: true, Show: o.tenants},
			{Name: "rows", Label: "Rows", Shown: func(v *screens.Visit) bool { return v.Tenant != "" }, Show: o.rows},
			{Name: "model", Label: "Model", Shown: always, Global: true, Show: o.model},
			{Name: "enforcement", Label: "Enforcement", Shown: always, Global: true, Show: o.enforcement},
			{Name: "doctor", Label: "Doctor", Shown: always, Global: true, Show: o.doctor},
		},
	}})
	// Browsers share cookies among a host's ports, so each console has a name of its own.
	d := door{token: rand.Text(), cookie: "postern_" + rand.Text()[:8], pass: rand.Text(), next: console}
	return d, d.token, err
}

type door struct {
	token, cookie, pass string
	next                http.Handler
}

func (d door) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	w.Header().Set("X-Frame-Options", "DENY")
	cookie, err := r.Cookie(d.cookie)
	switch {
	case r.Method == http.MethodGet && isSame(r.URL.Query().Get("token"), d.token):
		http.SetCookie(w, &http.Cookie{Name: d.cookie, Value: d.pass, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
		http.Redirect(w, r, "/", http.StatusSeeOther)
	case err != nil || !isSame(cookie.Value, d.pass):
		http.Error(w, `Open the link that "postern console" printed.`, http.StatusUnauthorized)
	case r.URL.Path != "/":
		http.NotFound(w, r)
	default:
		d.next.ServeHTTP(w, r)
	}
}

func isSame(given, secret string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}
