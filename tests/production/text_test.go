package production

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/model"
	"github.com/postern-authz/postern/internal/rig/pgserver"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

// Several of these would match or split into others, if anything took them for a pattern or an array.
var awkward = []string{
	"a", "b", "a,b", "a:b", ":", "{a,b}", "{", `"a"`, `"`, "it's", "'; --", "NULL", "%", "%s %1$I", "_", `\`, `a\`, "$1", "$$",
	"*/", "a\nb", " a ", "@", "Zoë", "Zoe\u0308", "租户", "مستأجر", "😀",
}

const shelfModel = `
version: 1
tenant: {table: orgs, key: id}
permissions: {book: [read]}
resources:
  shelf: {table: shelves, key: id, tenant: org}
  book:
    table: books
    key: id
    tenant: org
    parent: {shelf: shelf}
    rls: {select: "book:read"}
    conditions: {author: {column: author}}
    attributes: {title: id}
  topic: {}
roles:
  reader: {permissions: all}
  author: {permissions: [{permission: "book:read", when: [author]}]}
`

// newLibrary uses each awkward text as a tenant, and in each tenant as a shelf, a book on it and its author.
func newLibrary(t *testing.T) *fleet {
	t.Helper()
	t.Parallel()
	f := &fleet{DB: authztest.New(t)}
	f.run(t, `
		CREATE TABLE orgs (id text PRIMARY KEY);
		CREATE TABLE shelves (org text, id text, PRIMARY KEY (org, id));
		CREATE TABLE books (org text, id text, shelf text, author text, blurb text DEFAULT repeat('x', 100), PRIMARY KEY (org, id));
		GRANT SELECT ON books TO {app}`)
	_, err := f.Owner.Exec(t.Context(), "INSERT INTO orgs SELECT unnest($1::text[])", awkward)
	must(t, err)
	f.run(t, `
		INSERT INTO shelves SELECT o.id, k.id FROM orgs o, orgs k;
		INSERT INTO books SELECT org, id, id, id FROM shelves;
		ANALYZE books`)
	services, err := json.Marshal(awkward)
	must(t, err)
	f.Apply(t, shelfModel+"services: "+string(services))
	f.client = newClient(t, f.App)
	return f
}

func TestAwkwardTextStaysText(t *testing.T) {
	f := newLibrary(t)
	admin := authz.NewAdmin(f.Owner)
	// In this mode pgx writes the arguments into the statement.
	pool := pgtest.Pool(t, pgserver.WithParameter(f.AppURL, "default_query_exec_mode=simple_protocol"))
	clients := []*authz.Client{f.client, newClient(t, pool, authz.WithCache(authz.CacheConfig{}))}

	for i, text := range awkward {
		t.Run(fmt.Sprintf("%+q", text), func(t *testing.T) {
			ctx, other := t.Context(), awkward[(i+1)%len(awkward)]
			must(t, admin.CreateRole(ctx, text, "custom"+text, []string{"book:read"}))
			must(t, admin.CreateScope(ctx, text, "topic:"+text, ""))
			must(t, admin.AddMember(ctx, text, "user:member"+text, "group:"+text))
			for _, grant := range [][3]string{
				{"group:" + text, "custom" + text, "shelf:" + text},
				{"group:" + text, "reader", "topic:" + text},
				{"service:" + text, "reader", "book:" + text},
				{"user:" + text, "author", ""},
				{"user:all", "reader", ""},
			} {
				must(t, admin.Assign(ctx, authz.Assignment{Tenant: text, Principal: grant[0], Role: grant[1], Scope: grant[2]}))
			}
			member := authz.Identity{Tenant: text, Principal: "user:member" + text}
			callers := []authz.Identity{member, {Tenant: text, Principal: "service:" + text}, {Tenant: text, Principal: "user:" + text}}
			_, secret, err := admin.CreateCredential(ctx, authz.Credential{
				Tenant: text, Principal: "user:all", Name: text,
				Spec: authz.CredentialSpec{Permissions: []string{"book:read"}, Limits: []authz.Limit{
					{Within: []string{"shelf:" + text, "shelf:" + other}, Match: map[string][]string{"title": {text}}},
				}},
			})
			must(t, err)
			key, err := f.client.Authenticate(ctx, secret)
			must(t, err)

			for n, who := range append(callers, key) {
				client, ctx := clients[(i+n)%2], as(t, who)
				const books = "SELECT ARRAY(SELECT org || id FROM books WHERE %s)"
				filter, err := client.Filter(ctx, "book", "book:read")
				must(t, err)
				byPolicy := one[[]string](ctx, t, client.DB(), fmt.Sprintf(books, "true"))
				byFilter := one[[]string](ctx, t, f.Owner, fmt.Sprintf(books, filter.SQL), filter.Args...)
				if want := []string{text + text}; !slices.Equal(byPolicy, want) || !slices.Equal(byFilter, want) {
					t.Errorf("%q: the policy shows %q and the filter %q, want %q", who, byPolicy, byFilter, want)
				}
				must(t, client.Require(ctx, "book:read", "book:"+text))
				fails(t, client.Require(ctx, "book:read", "book:"+other), authz.ErrDenied)
				equal(t, one[bool](ctx, t, client.DB(), "SELECT authz.can('book:read', $1) AND NOT authz.can('book:read', $2)", "book:"+text, "book:"+other), true)
			}

			references := []string{"shelf:" + text, "book:" + text, "topic:" + text, "shelf:" + other}
			snapshot, scopes := throughToken(t, clients[1], member, references)
			equal(t, snapshot.Identity(), member)
			for n, scope := range scopes {
				equal(t, scope.String(), references[n])
				equal(t, snapshot.Has("book:read", scope), n < 3)
			}
			members, err := admin.ListMembers(ctx, text, "group:"+text, authz.Page{})
			must(t, err)
			equal(t, strings.Join(members.Items, "|"), member.Principal)
			explanation, err := admin.Explain(ctx, text, member.Principal, "book:read", "book:"+text)
			must(t, err)
			equal(t, explanation.Allowed && slices.Contains(explanation.Path, "shelf:"+text), true)
		})
	}
}

// throughToken returns a caller's snapshot, and scopes, as another service would receive them.
func throughToken(t *testing.T, client *authz.Client, who authz.Identity, references []string) (*authz.Snapshot, []authz.Scope) {
	t.Helper()
	snapshot, err := client.Resolve(as(t, who))
	must(t, err)
	scopes := make([]authz.Scope, len(references))
	for i, reference := range references {
		scopes[i], err = client.Scope(as(t, who), reference)
		must(t, err)
	}
	key := make([]byte, 32)
	token, err := authz.MarshalSnapshot(key, time.Minute, snapshot, scopes...)
	must(t, err)
	snapshot, scopes, err = authz.UnmarshalSnapshot(key, token)
	must(t, err)
	equal(t, len(scopes), len(references))
	return snapshot, scopes
}

func TestWhatPostgreSQLCannotStoreIsRefusedAndNeverCutShort(t *testing.T) {
	f := newFleet(t)
	for _, mode := range []string{"cache_statement", "exec", "simple_protocol"} {
		client := newClient(t, pgtest.Pool(t, pgserver.WithParameter(f.AppURL, "default_query_exec_mode="+mode)))
		admin, root := authz.NewAdmin(client.DB()), as(t, user(1, "root"))
		for _, tail := range []string{"\x00", "\xff"} {
			_, filterErr := client.Filter(root, "miner"+tail, "fleet:read")
			_, scopeErr := client.Scope(root, "site:11"+tail)
			decisions, err := client.CheckBatch(root, []authz.Question{{Permission: "fleet:read", Scope: "site:11" + tail}})
			must(t, err)
			equal(t, decisions[0].Allowed, false)
			_, _, globErr := admin.CreateCredential(root, authz.Credential{Tenant: "1", Principal: "user:root", Name: "k",
				Spec: authz.CredentialSpec{Permissions: []string{"fleet:read"}, Limits: []authz.Limit{{Match: map[string][]string{"tag": {"a" + tail}}}}}})
			for what, err := range map[string]error{
				"tenant":    client.Require(as(t, authz.Identity{Tenant: "1" + tail, Principal: "user:root"}), "fleet:read", ""),
				"principal": client.Require(as(t, user(1, "root"+tail)), "fleet:read", ""),
				"check":     client.Require(root, "fleet:read", "site:11"+tail),
				"assignee":  admin.Assign(root, authz.Assignment{Tenant: "1", Principal: "user:eve" + tail, Role: "owner"}),
				"group":     admin.AddMember(root, "1", "user:eve", "group:medics"+tail),
				"role":      admin.CreateRole(root, "1", "new"+tail, nil),
				"filter":    filterErr, "scope": scopeErr, "glob": globErr,
			} {
				if !errors.Is(err, authz.ErrInvalid) && !errors.Is(err, authz.ErrDenied) && !errors.Is(err, authz.ErrNotFound) {
					t.Errorf("%s, %q in the %s: got %v", mode, tail, what, err)
				}
			}
		}
	}
}

func TestTheModelRefusesAwkwardNames(t *testing.T) {
	f := newFleet(t)
	for _, text := range []string{"it's", `a"b`, "a,b", "{a}", "%s", `a\`, "a\nb", "*/", "租户"} {
		name, err := json.Marshal(text)
		must(t, err)
		for _, old := range []string{"reading", "medic", "see_password]", "hot", "heat: heat"} {
			word := strings.TrimSuffix(strings.TrimSuffix(old, "]"), ": heat")
			edited := strings.Replace(fleetModel, old, strings.Replace(old, word, string(name), 1), 1)
			_, err := f.apply(t.Context(), edited, model.ApplyOptions{})
			if !errors.Is(err, model.ErrInvalid) || !strings.Contains(err.Error(), "cannot be the name") {
				t.Errorf("%s for %s: got %v", name, word, err)
			}
		}
	}
}
