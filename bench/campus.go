package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/postern-authz/postern/authz/console"
	"github.com/postern-authz/postern/authz/model"
	"github.com/postern-authz/postern/db"
)

// campus measures the console and the diff on a tenant with 100,000 people and scopes.
func (b *bench) campus(ctx context.Context) error {
	d, err := b.sideDatabase(ctx, "campus.sql", embedded("campus.yaml"), "campus_users.sql")
	if err != nil {
		return err
	}
	defer d.close()
	if err := d.browse(ctx); err != nil {
		return err
	}
	return d.diffModels(ctx)
}

func (d *database) browse(ctx context.Context) error {
	client, err := d.client(ctx)
	if err != nil {
		return err
	}
	handler, err := console.New(client, console.Config{})
	if err != nil {
		return err
	}
	table("The console", "Page", "Takes")
	for _, page := range []struct{ name, user, query string }{
		{"People", "1", "people"},
		{"People, far down the list", "1", "people&after=user:9"},
		{"A search for people that finds none", "1", "people&q=nobody"},
		{"A person", "1", "person&who=user:500"},
		{"Groups", "1", "groups"},
		{"A group of 500", "1", "person&who=group:7"},
		{"The root, with 100,000 assignments", "1", "scopes"},
		{"A scope with 50,000 children", "1", "scopes&at=folder:1"},
		{"The same, for its own admin", "7", "scopes&at=folder:1"},
		{"A scope with none", "1", "scopes&at=folder:70000"},
		{"A scope's 50,000 leaf rows", "1", "scopes&at=folder:1&kind=file"},
		{"A search for scopes that finds none", "1", "scopes&q=nowhere"},
		{"Roles", "1", "roles"},
		{"API keys", "1", "keys"},
		{"Why, and who can: everyone", "1", "why&who=user:500&permission=file:read&at=file:9"},
		{"Why, and who can: few", "1", "why&who=user:500&permission=file:drop&at=file:9"},
		{"Why, and who can: groups", "1", "why&who=user:500&permission=file:edit&at=file:9"},
		{"Why, in every place", "1", "why&who=user:500&permission=file:edit"},
		{"The audit log", "1", "audit"},
		{"The audit log, with a filter that matches nothing", "1", "audit&kind=scope"},
		{"A person's history", "1", "audit&who=user:500"},
		{"The history of a group of 500", "1", "audit&who=group:7"},
		{"Someone whom nobody knows", "1", "person&who=user:nobody"},
	} {
		took, err := raceOne(time.Second, func(int) (uint64, error) {
			response := httptest.NewRecorder()
			handler.ServeHTTP(response, httptest.NewRequestWithContext(as(ctx, "user:"+page.user), http.MethodGet, "/?view="+page.query, nil))
			if response.Code != http.StatusOK {
				return 0, fmt.Errorf("%s has status %d", page.query, response.Code)
			}
			return 0, nil
		})
		if err != nil {
			return err
		}
		row(page.name, brief(took[0]))
	}
	return nil
}

func (d *database) diffModels(ctx context.Context) error {
	table("A diff among 300,000 assignments", "Change", "Takes")
	for _, change := range []struct{ name, from, to string }{
		{"None", "", ""},
		{"A role that 190,000 assignments give loses a permission", `["file:read", "file:edit"]`, `["file:read"]`},
		{"A role that 110,000 people hold gains one", `member: {permissions: ["file:read"]}`, `member: {permissions: ["file:*"]}`},
		{"A source of 190,000 assignments gives another role", "role: editor", "role: admin"},
	} {
		parsed, err := model.Parse("model", bytes.Replace(embedded("campus.yaml"), []byte(change.from), []byte(change.to), 1))
		if err != nil {
			return err
		}
		start := time.Now()
		diff, err := db.New(d.owner).DiffModel(ctx, db.DiffModelParams{Model: string(parsed.JSON()), AppRole: d.AppRole})
		if err != nil {
			return err
		} else if bytes.Contains(diff, []byte(`"same": true`)) != (change.from == "") {
			return fmt.Errorf("%s: the diff is %.200s", change.name, diff)
		}
		row(change.name, brief(time.Since(start)))
	}
	return nil
}
