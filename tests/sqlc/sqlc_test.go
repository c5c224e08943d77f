// Package sqlc runs what sqlc generates from the output of "postern generate --sqlc".
package sqlc

import (
	_ "embed"
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/tests/sqlc/store"
)

//go:generate go run ../../cmd/postern generate testdata/postern.yaml --sqlc --output testdata/postern.sql

var (
	//go:embed testdata/tables.sql
	tables string
	//go:embed testdata/postern.yaml
	model string
)

func TestOnlyMaskedColumnsAreNullable(t *testing.T) {
	db := authztest.New(t)
	exec := func(sql string) {
		t.Helper()
		if _, err := db.Owner.Exec(t.Context(), sql); err != nil {
			t.Fatal(err)
		}
	}
	exec(tables + `GRANT USAGE ON SCHEMA care TO PUBLIC;
		INSERT INTO orgs VALUES (1); INSERT INTO people VALUES (7, 1, 'Ana', 90000); INSERT INTO care."Chart" VALUES (8, 1, 'B', 'flu')`)
	db.Apply(t, model)
	exec("SELECT authz.assign('1', 'user:v', 'viewer')")
	client, err := authz.New(t.Context(), db.App)
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	ctx, queries := authz.WithIdentity(t.Context(), authz.Identity{Tenant: "1", Principal: "user:v"}), store.New(client.DB())

	if got, err := queries.Person(ctx); err != nil || got != (store.PeopleMasked{ID: 7, OrgID: 1, Name: "Ana", Salary: nil}) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := queries.Chart(ctx); err != nil || got != (store.CareChartMasked{ID: 8, OrgID: 1, Ward: "B", Diagnosis: nil}) {
		t.Errorf("got %+v, %v", got, err)
	}
	if allowed, err := queries.Can(ctx, "work:read"); err != nil || !allowed {
		t.Errorf("got %v, %v", allowed, err)
	}
	if got, err := queries.Assignments(ctx, store.AssignmentsParams{Tenant: "1", Principal: "user:v"}); err != nil || len(got) != 1 || *got[0].Role != "viewer" {
		t.Errorf("got %+v, %v", got, err)
	}
}
