package screens

import (
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// auditReach is how many entries a page that is filtered by kind looks through before it offers to go on.
const auditReach = 20_000

var auditView = View{Name: "audit", Label: "Audit log", Shown: mayAny("inspect"), Show: showAudit}

type auditPage struct {
	Frame
	Refusal    string
	IsFiltered bool
	Entries    List[db.PageOfAuditRow]
}

func showAudit(v *Visit) (page Page, err error) {
	p := auditPage{Frame: v.Frame("audit", "Audit log"), IsFiltered: v.Typed("who")+v.Param("kind")+v.Param("since") != ""}
	if err = p.read(); err != nil {
		p.Refusal, err = v.Beside(err)
	}
	return p, err
}

func (p *auditPage) read() (err error) {
	params := db.PageOfAuditParams{Tenant: &p.Tenant, OfAction: p.Param("kind"), After: p.afterID("after"), PageSize: PageSize + 1}
	if p.IsFiltered {
		params.Reach = new(int32(auditReach))
	}
	if p.Typed("who") != "" && p.May("inspect") {
		params.Whole = true
		if params.About, err = p.ReadPrincipal("who"); err != nil {
			return err
		}
	}
	since, err := readDay(p.Param("since"))
	if err != nil {
		return err
	}
	params.Since = pgtype.Timestamptz{Time: since, Valid: !since.IsZero()}
	rows, err := p.console.queries.PageOfAudit(p.Context(), params)
	key := func(row db.PageOfAuditRow) string { return strconv.FormatInt(row.ID, 10) }
	if last := len(rows) - 1; last >= 0 && rows[last].Action == "" {
		p.Entries = listOf(p.Visit, "after", rows[:last], key(rows[last]))
	} else {
		p.Entries = Paged(p.Visit, "after", rows, key)
	}
	return err
}

// Kinds pairs each value of the filter with its words.
func (auditPage) Kinds() [][2]string {
	return [][2]string{
		{"", "Everything"}, {"assignment", "Roles given and taken"}, {"membership", "Group members"}, {"role", "Edits of roles"},
		{"credential", "API keys"}, {"principal", "Disabling and enabling"}, {"scope", "Places"}, {"denied", "Refused attempts"},
	}
}

// Sentence puts an entry into words.
func (p auditPage) Sentence(entry db.PageOfAuditRow) []Said {
	return p.Say(wording.Entry(entry, moment))
}

// Through is the group, or the like, by which an entry reached the person whose history this is.
func (p auditPage) Through(entry db.PageOfAuditRow) []Said {
	if role, isRole := strings.CutPrefix(entry.Through, "role:"); isRole {
		return p.Say(wording.Say("their role %", wording.Text(role)))
	}
	return p.Say(wording.Say("%", wording.Who(entry.Through)))
}
