package draft

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// What things are commonly called, the likeliest first.
var (
	tenantNouns  = []string{"tenant", "organization", "organisation", "org", "workspace", "company", "account", "team"}
	userNouns    = []string{"user", "app_user", "auth_user", "person", "profile"}
	ownerColumns = []string{"owner_id", "owner", "author_id", "creator_id", "created_by", "created_by_id", "user_id"}
	// treeWords tell a table's tree from its other references to itself, such as to an earlier version.
	treeWords       = []string{"parent", "manager", "supervisor", "reportsto", "container"}
	migrationTables = []string{
		"goose_db_version", "schema_migrations", "schema_version", "flyway_schema_history", "atlas_schema_revisions",
		"databasechangelog", "databasechangeloglock", "gorp_migrations", "alembic_version", "django_migrations",
		"ar_internal_metadata", "_prisma_migrations", "_sqlx_migrations", "knex_migrations", "knex_migrations_lock", "river_migration",
	}
)

var (
	wordBoundary = regexp.MustCompile(`([a-z0-9])([A-Z])`)
	notInAName   = regexp.MustCompile(`[^a-z0-9]+`)
)

// slug turns any identifier into lower-case words that a model accepts as a name.
func slug(identifier string, limit int) string {
	words := notInAName.ReplaceAllString(strings.ToLower(wordBoundary.ReplaceAllString(identifier, "${1}_${2}")), "_")
	return cmp.Or(strings.Trim(words[:min(len(words), limit)], "_"), "unnamed")
}

// fold makes owner_id, ownerId and OwnerID the same.
func fold(identifier string) string {
	return strings.ReplaceAll(strings.ToLower(identifier), "_", "")
}

// plurals pairs endings with their singulars. The first that fits applies.
var plurals = [][2]string{
	{"people", "person"}, {"series", "series"}, {"movies", "movie"}, {"statuses", "status"}, {"news", "news"},
	{"ies", "y"}, {"sses", "ss"}, {"xes", "x"}, {"ches", "ch"}, {"shes", "sh"},
	{"ss", "ss"}, {"us", "us"}, {"is", "is"}, {"s", ""},
}

// noun is what one row of the table would be called.
func (t *table) noun() string {
	name := slug(t.Name, 40)
	for _, ending := range plurals {
		if stem, ok := strings.CutSuffix(name, ending[0]); ok {
			return cmp.Or(stem+ending[1], name)
		}
	}
	return name
}

func (t *table) holdsUsers() bool { return slices.Contains(userNouns, t.noun()) }

// nameSet holds the names of resources that are taken.
type nameSet map[string]bool

// claim names a table's resource, with its schema and then a number if it must.
func (taken nameSet) claim(t *table) string {
	name := t.noun()
	if taken[name] {
		name = slug(t.Schema, 15) + "_" + t.noun()
	}
	for n := 2; taken[name]; n++ {
		name = fmt.Sprintf("%s_%d", t.noun(), n)
	}
	taken[name] = true
	return name
}
