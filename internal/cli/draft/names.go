package draft

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var (
	wordBoundary = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z]{2,})([A-Z][a-z]{2})`)
	notInAName   = regexp.MustCompile(`[^a-z0-9]+`)
)

// slug turns any identifier into lower-case words that a model accepts as a name.
func slug(identifier string, limit int) string {
	words := notInAName.ReplaceAllString(strings.ToLower(wordBoundary.ReplaceAllString(identifier, "${1}${3}_${2}${4}")), "_")
	return cmp.Or(strings.Trim(words[:min(len(words), limit)], "_"), "unnamed")
}

// fold makes owner_id, ownerId and OwnerID the same.
func fold(identifier string) string {
	return strings.ReplaceAll(strings.ToLower(identifier), "_", "")
}

// plurals pairs endings with their singulars. The first that fits applies.
var plurals = [][2]string{
	{"people", "person"}, {"series", "series"}, {"species", "species"}, {"movies", "movie"}, {"statuses", "status"}, {"news", "news"},
	{"ies", "y"}, {"sses", "ss"}, {"xes", "x"}, {"ches", "ch"}, {"shes", "sh"},
	{"ss", "ss"}, {"us", "us"}, {"is", "is"}, {"s", ""},
}

func singular(name string) string {
	for _, ending := range plurals {
		if stem, ok := strings.CutSuffix(name, ending[0]); ok {
			return cmp.Or(stem+ending[1], name)
		}
	}
	return name
}

// nounBeside leaves out a prefix that another table has too, as billing_invoices does beside billing_lines.
func (t *table) nounBeside(other *table) string {
	prefix, _, _ := strings.Cut(other.noun, "_")
	return strings.TrimPrefix(t.noun, prefix+"_")
}

// plural is the table's own name, as a model would spell it.
func (t *table) plural() string { return slug(t.Name, 40) }

// holdsUsers knows core_users from org_users, which refers to users, and accounts that sign in from those that are tenants.
func (t *table) holdsUsers() bool {
	if slices.Contains(userNouns, t.noun) {
		return true
	}
	signsIn := t.columnLike("email", "username", "login") != "" && slices.ContainsFunc(t.columns, func(c column) bool { return hasWord(c.name, "password") })
	namesUser := slices.ContainsFunc(t.columns, func(c column) bool {
		return c.noun != "" && endsIn(c.noun, "user") && c.required && c.name != t.key("")
	}) ||
		slices.ContainsFunc(t.foreignKeys, func(k foreignKey) bool {
			return k.target != t && (endsIn(k.target.Name, "user") || slices.Contains(userNouns, k.target.noun))
		})
	return (endsIn(t.Name, "user") || signsIn && endsIn(t.Name, "account", "member", "employee")) && t.key("") != "" && !namesUser && t.columnLike("user_id") == ""
}

// runTogether finds two words in one, as in Django's organizationuser.
var runTogether = regexp.MustCompile(`(^|_)(` + strings.Join(tenantNouns, "|") + `)(user|member)`)

// words splits a name, and makes each word singular.
func words(name string) []string {
	all := strings.Split(runTogether.ReplaceAllString(slug(name, 100), "${1}${2}_${3}"), "_")
	for i, word := range all {
		all[i] = singular(word)
	}
	return all
}

// hasWord reports whether a name has one of the words.
func hasWord(name string, wanted ...string) bool {
	return slices.ContainsFunc(words(name), func(word string) bool { return slices.Contains(wanted, word) })
}

// endsIn reports whether the last word of a name is one of these, as it says what the thing is.
func endsIn(name string, wanted ...string) bool {
	all := words(name)
	return slices.Contains(wanted, all[len(all)-1])
}

func (t *table) holdsSecrets() bool {
	return slices.ContainsFunc(secretWords, func(word string) bool { return strings.Contains(fold(t.Name), word) }) || (hasWord(t.Name, "key") && hasWord(t.Name, keyKinds...))
}

// secretColumns lists those that seem to hold a password or the like.
func (t *table) secretColumns() (names []string) {
	for _, c := range t.columns {
		isSecret := hasWord(c.name, "password", "passwd", "secret", "token", "apikey", "credential", "pass", "pw", "pem") || (hasWord(c.name, "key") && hasWord(c.name, keyKinds...))
		if isSecret && slices.Contains([]string{"text", "varchar", "bpchar", "citext", "bytea", "json", "jsonb"}, c.baseType) && !endsIn(c.name, "id", "type") {
			names = append(names, c.name)
		}
	}
	return names
}

// nameSet holds the names of resources that are taken.
type nameSet map[string]bool

// claim names a table's resource, with its schema and then a number if it must.
func (taken nameSet) claim(t *table, wanted string) string {
	name := wanted
	if taken[name] {
		name = slug(t.Schema, 15) + "_" + wanted
	}
	for n := 2; taken[name]; n++ {
		name = fmt.Sprintf("%s_%d", wanted, n)
	}
	taken[name] = true
	return name
}
