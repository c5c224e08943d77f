package draft

import (
	"cmp"
	"embed"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"unicode"

	"github.com/postern-authz/postern/internal/cli/modelcheck"
)

//go:embed *.yaml.tmpl
var templateFiles embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{"yaml": scalar, "comment": comment}).ParseFS(templateFiles, "*.tmpl"))

// document is a plan as the template reads it.
type document struct {
	AppRole, SchemaFile string
	Warning             string
	SQL                 []string
	// Guessed is whether the tenancy was left to the draft.
	Guessed        bool
	TenantColumn   string
	Tenant         *entry
	Resources      []entry
	Sources        []source
	Seats          *source
	Grants         grants
	Shared, Closed []leftOut
	// Actions are those of each namespace that a resource declares, and Declares is whether any does.
	Actions  []string
	Declares bool
	// Additions are for the roles of an applied model, and Complete names those that need none.
	Additions []addition
	Complete  []string
}

type entry struct {
	Name, Table, Key, TenantColumn   string
	Global, Follows                  bool
	Link, LinkColumn, Namespace      string
	Rules                            rules
	Through                          []through
	Refers                           []reference
	OwnerColumn, SelfColumn, BuiltIn string
	Unplaced                         string
	Remarks                          []string
}

func render(p *plan, appRole, sql string) (Draft, error) {
	doc := document{
		AppRole: appRole, SchemaFile: modelcheck.SchemaFile, SQL: strings.FieldsFunc(sql, func(r rune) bool { return r == '\n' }),
		Guessed: p.tenants.guessed, Warning: strings.TrimSpace(p.memberWarning() + " " + p.tenants.warning()),
		Sources: p.sources, Seats: p.seats, Grants: p.grants(), Shared: p.shared, Closed: p.closed,
	}
	if p.tenants.hasTenants() {
		doc.TenantColumn = p.tenants.names[0]
	}
	if t := p.tenants.table; t != nil {
		doc.Tenant = &entry{Name: p.tenantName, Table: t.String(), Key: p.tenants.key.name, Refers: p.tenantRefers}
	}
	for _, r := range p.resources {
		e := entry{
			Name: r.name, Table: r.table.String(), Key: r.key, TenantColumn: r.tenantColumn, Global: r.global, Follows: r.follows,
			Through: r.through, Refers: r.refers, OwnerColumn: r.ownerColumn, SelfColumn: cmp.Or(r.selfColumn, r.userColumn),
			BuiltIn: r.builtIn, Unplaced: r.unplaced, Remarks: r.remarks,
		}
		var declared bool
		if e.Rules, declared = p.rulesOf(r); declared {
			e.Namespace, doc.Declares = r.namespace, true
		}
		if r.link != nil {
			e.Link, e.LinkColumn = r.link.target.name, r.link.column.name
		}
		doc.Resources = append(doc.Resources, e)
	}
	slices.SortFunc(doc.Resources, func(a, b entry) int { return strings.Compare(a.Name, b.Name) })
	for _, action := range p.custom.actions {
		if !slices.Contains(doc.Actions, action) {
			doc.Actions = append(doc.Actions, action)
		}
	}
	name := "model.yaml.tmpl"
	if p.applied != nil {
		name = "missing.yaml.tmpl"
		doc.Additions, doc.Complete = p.additions(doc.Grants)
	}
	var model strings.Builder
	if err := templates.ExecuteTemplate(&model, name, doc); err != nil {
		return Draft{}, err
	}
	return Draft{Model: model.String(), SQL: sql, Warning: doc.Warning}, nil
}

var (
	plainScalar = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.]*$`)
	yamlWords   = []string{"true", "false", "null", "yes", "no", "on", "off", "y", "n"}
)

// scalar quotes a text unless YAML would read it as it stands. Go's escapes are YAML's too.
func scalar(text string) string {
	if plainScalar.MatchString(text) && !slices.Contains(yamlWords, strings.ToLower(text)) {
		return text
	}
	if strings.Contains(text, `"`) && comment(text) == text {
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	return strconv.Quote(text)
}

// comment keeps a name from ending the comment that it stands in.
func comment(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}
