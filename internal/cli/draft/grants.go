package draft

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// roleSQL creates the app role and grants it what the plan covers. Each table is
// named, since a grant on a whole schema would also reach views and partitions.
func roleSQL(p *plan, role appRole) string {
	grantee := oneLine(role.sqlName)
	var schemas, tables, sequences []string
	for _, t := range p.granted() {
		schemas = append(schemas, fmt.Sprintf("GRANT USAGE ON SCHEMA %s TO %s;\n", oneLine(t.SqlSchema), grantee))
		tables = append(tables, fmt.Sprintf("GRANT SELECT, INSERT, UPDATE, DELETE ON %s.%s TO %s;\n", oneLine(t.SqlSchema), oneLine(t.SqlName), grantee))
		for _, s := range t.sequences {
			sequences = append(sequences, fmt.Sprintf("GRANT USAGE ON SEQUENCE %s.%s TO %s;\n", oneLine(s.SqlSchema), oneLine(s.SqlName), grantee))
		}
	}
	var sql strings.Builder
	if !role.exists {
		fmt.Fprintf(&sql, "CREATE ROLE %s LOGIN; -- Give it a password with psql's \\password.\n", grantee)
	}
	for _, statements := range [][]string{schemas, tables, sequences} {
		slices.Sort(statements)
		sql.WriteString(strings.Join(slices.Compact(statements), ""))
	}
	return sql.String()
}

func (p *plan) granted() []*table {
	tables := slices.Clone(p.shared)
	if p.tenants.table != nil {
		tables = append(tables, p.tenants.table)
	}
	for _, r := range p.resources {
		tables = append(tables, r.table)
	}
	return tables
}

// oneLine respells a quoted identifier that holds a line break or the like, so
// that it means the same in a YAML comment.
func oneLine(identifier string) string {
	if !strings.ContainsFunc(identifier, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return identifier
	}
	var escaped strings.Builder
	for _, r := range identifier {
		if r == '\\' || !unicode.IsPrint(r) {
			fmt.Fprintf(&escaped, `\+%06X`, r)
		} else {
			escaped.WriteRune(r)
		}
	}
	return "U&" + escaped.String()
}
