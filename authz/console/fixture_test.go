package console_test

import (
	"context"
	"html"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/console"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/examples/fleet/server"
	"github.com/postern-authz/postern/internal/rig/prepared"
)

// hostile is text that would be markup, a query or a format if it were not kept as text.
const hostile = `<img src=x>"'&view=%s`

const (
	tables = `
		CREATE TABLE orgs (id int PRIMARY KEY);
		CREATE TABLE folders (id text PRIMARY KEY, org int NOT NULL, parent text);
		CREATE TABLE docs (id int PRIMARY KEY, org int NOT NULL, folder text);
		CREATE TABLE seats (org int NOT NULL, who text NOT NULL, team text);
		INSERT INTO orgs VALUES (1), (2);
		INSERT INTO folders VALUES ('top', 1, NULL), ('shut', 1, 'top'), ('other', 1, NULL), ('theirs', 2, NULL);
		INSERT INTO folders SELECT 'f' || n, 1, 'top' FROM generate_series(1, 60) AS n;
		INSERT INTO docs SELECT n, 1, CASE WHEN n <= 60 THEN 'top' ELSE 'other' END FROM generate_series(1, 70) AS n;
		INSERT INTO seats SELECT 1, 'p' || n, 'all' FROM generate_series(1, 60) AS n;
		INSERT INTO seats VALUES (2, 'stranger', 'strangers');`
	model = `
version: 1
tenant: {table: orgs, key: id}
permissions: {doc: [read, edit]}
resources:
  folder: {table: folders, key: id, tenant: org, parent: {folder: parent}}
  doc: {table: docs, key: id, tenant: org, parent: {folder: folder}}
roles:
  reader: {permissions: ["doc:read"]}
  organizer: {permissions: ["authz:manage_groups"]}
  admin: {permissions: all}
assignments_from: {seats: {table: seats, tenant: org, user: who, role: reader}}
members_from: {teams: {table: seats, tenant: org, user: who, group: team}}`
	access = `SELECT authz.assign('1', 'user:ana', 'admin'), authz.assign('1', 'user:gil', 'organizer'),
		authz.assign('1', 'user:sam', 'admin', 'folder:top'), authz.assign('1', 'user:sam', 'reader', 'folder:shut', true)`
)

type site struct {
	*authztest.DB
	t       *testing.T
	client  *authz.Client
	handler http.Handler
}

func newSite(t *testing.T, config console.Config) site {
	t.Parallel()
	s := site{t: t, DB: prepared.DB(t, "site", func(db *authztest.DB) {
		site{DB: db, t: t}.exec(tables)
		db.Apply(t, model)
		site{DB: db, t: t}.exec(access)
	})}
	return s.serve(func(client *authz.Client) (http.Handler, error) { return console.New(client, config) })
}

// newFleet is the fleet example, where Rita looks after the region North and Cy audits.
func newFleet(t *testing.T) site {
	t.Parallel()
	return site{t: t, DB: prepared.DB(t, "fleet", func(db *authztest.DB) {
		require.NoError(t, fleet.Setup(t.Context(), db.Owner, db.AppRole))
		require.NoError(t, fleet.Seed(t.Context(), db.Owner))
		site{DB: db, t: t}.exec("SELECT authz.assign('1', 'user:rita', 'admin', 'region:1'), authz.assign('1', 'user:cy', 'auditor')")
	})}.serve(server.Console)
}

func (s site) serve(mount func(*authz.Client) (http.Handler, error)) site {
	var err error
	s.client, err = authz.New(s.t.Context(), s.App)
	require.NoError(s.t, err)
	s.t.Cleanup(s.client.Close)
	s.handler, err = mount(s.client)
	require.NoError(s.t, err)
	return s
}

func (s site) can(user, permission, scope string) (allowed bool) {
	require.NoError(s.t, s.Owner.QueryRow(s.t.Context(), "SELECT authz.has_permission('1', $1, $2, nullif($3, ''))", "user:"+user, permission, scope).Scan(&allowed))
	return allowed
}

func (s site) exec(sql string, args ...any) {
	s.t.Helper()
	_, err := s.Owner.Exec(s.t.Context(), sql, args...)
	require.NoError(s.t, err)
}

func (s site) changes() (n int) {
	require.NoError(s.t, s.Owner.QueryRow(s.t.Context(), "SELECT count(*) FROM authz.audit_log WHERE action <> 'denied'").Scan(&n))
	return n
}

func (s site) as(user string) context.Context {
	return authz.WithIdentity(s.t.Context(), authz.Identity{Tenant: "1", Principal: "user:" + user})
}

// send posts the form, unless it is empty. The headers are names and values.
func (s site) send(ctx context.Context, query, form string, headers ...string) *httptest.ResponseRecorder {
	method := map[bool]string{true: http.MethodGet, false: http.MethodPost}[form == ""]
	request := httptest.NewRequestWithContext(ctx, method, "/any/path"+query, strings.NewReader(form))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response := httptest.NewRecorder()
	s.handler.ServeHTTP(response, request)
	return response
}

func (s site) want(status int, user, query, form string) string {
	s.t.Helper()
	response := s.send(s.as(user), query, form)
	_, page, _ := strings.Cut(response.Body.String(), "<body>")
	require.Equal(s.t, status, response.Code, "%s %s\n%s", query, form, page)
	return page
}

func found(page, pattern string) (matches []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(page, -1) {
		matches = append(matches, html.UnescapeString(match[1]))
	}
	return matches
}

// walk follows a list to its end, and gathers what a pattern finds.
func (s site) walk(user, query, pattern string) (matches []string, pages int) {
	s.t.Helper()
	for next := []string{query}; next != nil; pages++ {
		page := s.want(http.StatusOK, user, next[0], "")
		matches, next = append(matches, found(page, pattern)...), found(page, `href="([^"]*)" rel="next"`)
	}
	return matches, pages
}
