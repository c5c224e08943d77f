package modelcheck_test

import (
	_ "embed"
	"encoding/json"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/cli/modelcheck"
	"github.com/postern-authz/postern/internal/lib/yamlfile"
)

var (
	//go:embed testdata/tables.sql
	tables string
	//go:embed testdata/every_key.yaml
	everyKey []byte
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func decode(text []byte) (value map[string]any) {
	must(0, json.Unmarshal(text, &value))
	return value
}

// mutate calls try with each slip made in turn: in a value's type, in a text, and a key too many.
func mutate(value any, set func(any), try func()) {
	defer set(value)
	set(1.5)
	try()
	set(value)
	switch value := value.(type) {
	case string:
		set(value + "zz")
		try()
	case []any:
		for i, item := range value {
			mutate(item, func(v any) { value[i] = v }, try)
		}
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			mutate(value[key], func(v any) { value[key] = v }, try)
		}
		value["zzzzzzzzzz"] = "x"
		try()
		delete(value, "zzzzzzzzzz")
	}
}

var (
	needsNoTables = regexp.MustCompile(`^unknown |^missing key|must be .*, not |exactly one resource`)
	listedKeys    = regexp.MustCompile(`keys here are:? ([^.]*)`)
)

func TestChecksAgreeWithApplyModel(t *testing.T) {
	db := authztest.New(t)
	must(db.Owner.Exec(t.Context(), tables))
	model := decode(must(yamlfile.Parse("model", everyKey)).JSON())
	model["app_role"] = db.App.Config().ConnConfig.User
	conn := must(db.Owner.Acquire(t.Context()))
	defer conn.Release()
	must(conn.Exec(t.Context(), "SELECT authz.apply_model($1)", model))

	var refusals int
	mutate(model, func(any) {}, func() {
		text := must(json.Marshal(model))
		_, offline := modelcheck.Check(must(yamlfile.Parse("model", text)))
		tx := must(conn.Begin(t.Context()))
		defer tx.Rollback(t.Context())
		_, err := tx.Exec(t.Context(), "SELECT authz.apply_model($1)", text)
		online, isRefused := errors.AsType[*pgconn.PgError](err)
		switch {
		case offline != nil && !isRefused:
			t.Errorf("only the check refuses: %v", offline)
		case offline == nil && isRefused && needsNoTables.MatchString(online.Message):
			t.Errorf("only apply_model refuses: %v, %s", online, online.Detail)
		case offline != nil:
			refusals++
			if here, there := keysIn(offline.Error()), keysIn(online.Hint); here != nil && !containsAll(here, there) {
				t.Errorf("%s: the schema has the keys %v, and apply_model %v", online.Detail, here, there)
			}
		}
	})
	if refusals < 200 {
		t.Errorf("only %d slips were refused", refusals)
	}

	rows, _ := conn.Query(t.Context(), `SELECT code FROM authz._finding_codes() ORDER BY code COLLATE "C"`)
	var codes any = decode(modelcheck.Schema)
	for _, key := range strings.Fields("properties accept items properties code enum") {
		codes = codes.(map[string]any)[key]
	}
	if here, there := must(json.Marshal(codes)), must(json.Marshal(must(pgx.CollectRows(rows, pgx.RowTo[string])))); string(here) != string(there) {
		t.Errorf("the schema has the codes %s, and the doctor %s", here, there)
	}
}

func keysIn(message string) []string {
	if match := listedKeys.FindStringSubmatch(message); match != nil {
		return strings.Split(match[1], ", ")
	}
	return nil
}

func containsAll(all, some []string) bool {
	return !slices.ContainsFunc(some, func(key string) bool { return !slices.Contains(all, key) })
}

// So apply_model takes every key of the schema, since it takes that model.
func TestEachKeyOfTheSchemaIsDescribedAndTried(t *testing.T) {
	model := string(must(yamlfile.Parse("model", everyKey)).JSON())
	var walk func(schema map[string]any)
	walk = func(schema map[string]any) {
		for keyword, value := range schema {
			part, _ := value.(map[string]any)
			for key, property := range part {
				if property, _ := property.(map[string]any); keyword == "properties" &&
					(!strings.Contains(model, `"`+key+`":`) || (property["description"] == nil && property["$ref"] == nil)) {
					t.Errorf("key %q has no description, or is not in the model that has every key", key)
				}
			}
			walk(part)
		}
	}
	walk(decode(modelcheck.Schema))
}
