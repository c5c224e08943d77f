package draft

import (
	_ "embed"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"unicode"
)

//go:embed model.yaml.tmpl
var modelText string

var modelTemplate = template.Must(template.New("model").Funcs(template.FuncMap{"yaml": scalar, "comment": comment}).Parse(modelText))

// document is a plan as the template reads it.
type document struct {
	AppRole string
	SQL     []string
	// Guessed is whether the tenancy was left to the draft.
	Guessed      bool
	TenantColumn string
	Tenant       *entry
	// Resources have permissions of their own, and Followers do not.
	Resources, Followers []entry
	HasOwners            bool
	Shared               []string
	Skipped              []string
}

type entry struct {
	Name, Table, Key, TenantColumn, OwnerColumn string
	Link, LinkColumn, JudgedAs                  string
	Remarks                                     []string
}

func render(p *plan, role appRole) (Draft, error) {
	sql := roleSQL(p, role)
	doc := document{
		AppRole:      role.name,
		SQL:          strings.FieldsFunc(sql, func(r rune) bool { return r == '\n' }),
		Guessed:      p.tenants.guessed,
		TenantColumn: p.tenants.column,
	}
	if t := p.tenants.table; t != nil {
		doc.Tenant = &entry{Name: p.tenantName, Table: t.String(), Key: t.key("")}
	}
	for _, r := range p.resources {
		e := entry{
			Name: r.name, Table: r.table.String(), Key: r.key, TenantColumn: r.tenantColumn, OwnerColumn: r.ownerColumn,
			JudgedAs: r.judgedAs().name, Remarks: p.remarks(r),
		}
		if r.link != nil {
			e.Link, e.LinkColumn = r.link.target.name, r.link.column.name
		}
		doc.HasOwners = doc.HasOwners || r.ownerColumn != ""
		if r.follows {
			doc.Followers = append(doc.Followers, e)
		} else {
			doc.Resources = append(doc.Resources, e)
		}
	}
	for _, t := range p.shared {
		doc.Shared = append(doc.Shared, t.String())
	}
	for _, s := range p.skipped {
		doc.Skipped = append(doc.Skipped, s.table.String()+": "+s.why)
	}
	var model strings.Builder
	if err := modelTemplate.Execute(&model, doc); err != nil {
		return Draft{}, err
	}
	return Draft{Model: model.String(), SQL: sql}, nil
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
