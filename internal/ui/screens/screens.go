// Package screens is the console, for authz/console and for the operator's command.
//
// A view is one kind of page, named in the query string, so that every link is relative and the
// console works at any path. Its forms post back to it. No page has a script.
package screens

import (
	"cmp"
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"html/template"
	"io/fs"
	"log/slog"
	"net/http"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

//go:embed templates/*.html
var templates embed.FS

const largestForm = 1 << 20

// Config is described by authz/console, but for these fields.
type Config struct {
	Title, Home string
	Names       func(ctx context.Context, references []string) (map[string]string, error)
	Search      func(ctx context.Context, text string) ([]string, error)
	Light, Dark Palette
	Logger      *slog.Logger

	Conn authz.Conn
	// Tx runs a function in a transaction that acts as Conn does.
	Tx func(context.Context, func(pgx.Tx) error) error
	// RecordDenial logs a refusal that the database was not asked about. An operator meets none.
	RecordDenial func(context.Context, authz.Question)
	// Operator is set if Conn is the owner's. Then nobody signs in, and the query string names the tenant.
	Operator *Operator
}

// Operator has the views that only an operator gets. The first needs no tenant.
type Operator struct {
	Views []View
	// Templates has them in a folder of that name.
	Templates fs.FS
}

// View is one kind of page.
type View struct {
	Name string
	// Label names its tab, which is there if Shown says so. A view with none is under the tab of the view Under.
	Label, Under string
	Shown        func(*Visit) bool
	// Global is set if it needs no tenant.
	Global bool
	Show   func(*Visit) (Page, error)

	// actions read its forms, by the value of the field "do".
	actions map[string]action
}

// store is the database, or one transaction in it.
type store struct {
	admin   *authz.Admin
	queries *db.Queries
}

func storeOf(conn authz.Conn) store { return store{authz.NewAdmin(conn), db.New(conn)} }

// Console is an http.Handler.
type Console struct {
	store
	config    Config
	views     []View
	templates *template.Template
	theme     theme
	origins   http.CrossOriginProtection
}

// New returns a console, or an error if a colour is malformed.
func New(config Config) (http.Handler, error) {
	config.Title, config.Logger = cmp.Or(config.Title, "Access"), cmp.Or(config.Logger, slog.Default())
	c := &Console{
		config: config, store: storeOf(config.Conn),
		views: []View{peopleView, groupsView, scopesView, rolesView, keysView, whyView, auditView, ownView, personView, roleView, newKeyView},
	}
	var err error
	if c.theme, err = newTheme(config.Light, config.Dark); err != nil {
		return nil, err
	}
	c.templates, err = template.New("").Funcs(template.FuncMap{"moment": moment, "rights": rightsInWords, "short": wording.ShortID}).ParseFS(templates, "templates/*.html")
	if err == nil && config.Operator != nil {
		c.views = append(c.views, config.Operator.Views...)
		_, err = c.templates.ParseFS(config.Operator.Templates, "templates/*.html")
	}
	return c, err
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", "default-src 'none'; style-src '"+c.theme.hash+"'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'")
	header.Set("X-Frame-Options", "DENY")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	r.Body = http.MaxBytesReader(w, r.Body, largestForm)

	v := &Visit{console: c, request: r, query: r.URL.Query(), status: http.StatusOK, nonce: rand.Text()}
	page, err := v.run()
	if err != nil {
		page = v.problem(err)
	}
	if v.status == http.StatusMethodNotAllowed {
		header.Set("Allow", "GET, HEAD, POST")
	}
	v.render(w, page)
}

// run finds the view, and takes the step that the request asks for.
func (v *Visit) run() (Page, error) {
	if err := v.admit(); err != nil {
		return nil, err
	}
	name := v.query.Get("view")
	if operator := v.console.config.Operator; operator != nil && v.Tenant == "" && !v.console.find(name).Global {
		name = operator.Views[0].Name
	}
	if tabs := v.Tabs(); name == "" && len(tabs) > 0 {
		name = tabs[0].Name
	}
	if v.view = v.console.find(name); v.view.Show == nil {
		return nil, refusal{http.StatusNotFound, "There is no such page."}
	}
	if v.request.Method == http.MethodPost {
		return v.act()
	}
	if v.Notice() == "" {
		v.tries = wording.Say("open the page %", wording.Text(cmp.Or(v.view.Label, v.console.find(v.view.Under).Label)))
		return v.view.Show(v)
	}
	if err := v.recallEffect(); err != nil {
		return nil, err
	}
	page, err := v.view.Show(v)
	if errors.Is(authz.Classify(err), authz.ErrDenied) {
		// The change that has just been made took this page away from whoever made it.
		v.view = ownView
		return v.view.Show(v)
	}
	return page, err
}

func (c *Console) find(name string) View {
	if at := slices.IndexFunc(c.views, func(view View) bool { return view.Name == name }); at >= 0 {
		return c.views[at]
	}
	return View{}
}

// admit settles who is calling, and what they may do.
func (v *Visit) admit() (err error) {
	identity, _ := authz.IdentityFrom(v.Context())
	switch {
	case !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodPost}, v.request.Method):
		return refusal{http.StatusMethodNotAllowed, "These pages take only GET and POST."}
	case v.console.origins.Check(v.request) != nil:
		return refusal{http.StatusForbidden, "That change was sent from another site, so it was not made."}
	case v.console.config.Operator != nil:
		v.Tenant = v.query.Get("tenant")
	case identity.Principal == "" || identity.Principal == "anyone":
		return refusal{http.StatusUnauthorized, "Sign in to see this page."}
	case identity.Tenant == "":
		return refusal{http.StatusForbidden, "Choose an organization in the application first."}
	default:
		v.Tenant, v.Caller = identity.Tenant, identity.Principal
	}
	if v.Tenant != "" {
		v.abilities, err = v.console.queries.Abilities(v.Context(), v.Tenant)
	}
	return err
}
