package production

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/model"
)

// repeated joins count copies of format, in which {n} counts from 1 and {m} from 0.
func repeated(count int, format string) string {
	var text strings.Builder
	for m := range count {
		text.WriteString(strings.NewReplacer("{n}", fmt.Sprint(m+1), "{m}", fmt.Sprint(m)).Replace(format))
	}
	return text.String()
}

// limit is met by try(most), and passed by try(most+1), whose error says so.
type limit struct {
	name string
	most int
	says string
	try  func(n int) error
}

func holdLimits(t *testing.T, kind error, limits []limit) {
	for _, l := range limits {
		t.Run(l.name, func(t *testing.T) {
			if err := l.try(l.most + 1); !errors.Is(err, kind) || !strings.Contains(err.Error(), l.says) {
				t.Errorf("got %v, want %v that says %q", err, kind, l.says)
			}
			must(t, l.try(l.most))
		})
	}
}

func TestAModelMayReachEachLimitButNotPassIt(t *testing.T) {
	t.Parallel()
	f := &fleet{DB: authztest.New(t)}
	f.run(t, "CREATE TABLE links (id bigint PRIMARY KEY, next bigint, who text)")
	try := func(text ...string) error {
		_, err := f.apply(t.Context(), "version: 1\n"+strings.Join(text, ""), model.ApplyOptions{DryRun: true})
		return err
	}
	holdLimits(t, model.ErrInvalid, []limit{
		{"file size", 2 << 20, "2 MiB", func(n int) error { return try(strings.Repeat("#", n-len("version: 1\n"))) }},
		{"segments", 8, "limit of 8", func(n int) error { return try(`permissions: {"a`, repeated(n-1, ":a"), `": [read]}`) }},
		{"name", 63, "63", func(n int) error { return try("roles: {", repeated(n, "a"), ": {permissions: []}}") }},
		{"service", 500, "500 bytes", func(n int) error { return try("services: [", repeated(n, "a"), "]") }},
		{"level", 1e9, "1000000000", func(n int) error { return try("roles: {a: {permissions: [], level: ", fmt.Sprint(n), "}}") }},
		{"includes", 64, "limit of 64", func(n int) error {
			return try("roles:\n  r0: {permissions: []}\n", repeated(n, "  r{n}: {includes: [r{m}]}\n"))
		}},
		{"extends", 32, "limit of 32", func(n int) error {
			return try("permissions:\n  n0: [read]\n", repeated(n, "  n{n}: {extends: n{m}}\n"))
		}},
		{"via", 8, "8", func(n int) error {
			const hop = "{via: next, table: links, key: id, "
			return try("resources: {link: {table: links, key: id, conditions: {far: ",
				repeated(n-1, hop+"then: "), hop, "column: who", repeated(n, "}"), "}}}")
		}},
	})
	t.Run("permissions, with those inherited and Postern's five", func(t *testing.T) {
		// A mistake that is found only after the count keeps 5,000 permissions from being stored.
		const namespaces = "permissions: {b: {extends: a}, c: [%s], a: [-bad, %s]}"
		for extra, says := range map[string]string{"x": "cannot be the name", "x, y": "there are 5001 permissions"} {
			if err := try(fmt.Sprintf(namespaces, extra, repeated(2496, "p{n},"))); !errors.Is(err, model.ErrInvalid) || !strings.Contains(err.Error(), says) {
				t.Errorf("got %v, want %q", err, says)
			}
		}
	})
}

func TestACallMayReachEachLimitButNotPassIt(t *testing.T) {
	t.Parallel()
	f := &fleet{DB: authztest.New(t)}
	f.run(t, "CREATE TABLE books (org text, id text, parent text, PRIMARY KEY (org, id))")
	f.Apply(t, `
version: 1
tenant: {}
permissions: {book: [read]}
resources:
  book: {table: books, key: id, tenant: org, parent: {book: parent}, attributes: {title: id}}
roles:
  reader: {permissions: all}`)
	ctx, admin, client := as(t, user(1, "ann")), authz.NewAdmin(f.Owner), newClient(t, f.App)
	must(t, admin.CreateTenant(ctx, "1", ""))
	exec := func(sql string) error {
		_, err := f.Owner.Exec(ctx, sql)
		return authz.Classify(err)
	}
	issue := func(limits ...authz.Limit) error {
		_, _, err := admin.CreateCredential(ctx, authz.Credential{
			Tenant: "1", Principal: "user:ann", Name: "key", Spec: authz.CredentialSpec{Permissions: []string{"book:read"}, Limits: limits},
		})
		return err
	}
	globs := func(globs ...string) authz.Limit { return authz.Limit{Match: map[string][]string{"title": globs}} }

	holdLimits(t, authz.ErrTooLarge, []limit{
		{"tenant", 512, "512", func(n int) error { return admin.CreateTenant(ctx, repeated(n, "a"), "") }},
		{"key", 512, "512", func(n int) error { return exec("INSERT INTO books VALUES ('1', '" + repeated(n, "a") + "')") }},
		{"principal", 512, "512", func(n int) error {
			return admin.Assign(ctx, authz.Assignment{Tenant: "1", Principal: "user:" + repeated(n-len("user:"), "a"), Role: "reader"})
		}},
		{"role's name", 512, "512", func(n int) error { return admin.CreateRole(ctx, "1", repeated(n, "a"), nil) }},
		{"role's permissions", 5000, "5000", func(n int) error { return admin.CreateRole(ctx, "1", "wide", slices.Repeat([]string{"book:read"}, n)) }},
		{"tree", 64, "limit of 64", func(n int) error {
			return exec(repeated(n, "INSERT INTO books VALUES ('1', '{n}', nullif('{m}', '0'));"))
		}},
		{"groups", 64, "limit of 64", func(n int) error {
			return exec(repeated(n-1, "SELECT authz.add_member('1', 'group:{n}', 'group:{m}');"))
		}},
		{"batch", 10_000, "10000", func(n int) error {
			_, err := client.CheckBatch(ctx, slices.Repeat([]authz.Question{{Permission: "book:read"}}, n))
			return err
		}},
		{"page", 1000, "1000", func(n int) error {
			_, err := admin.ListRoles(ctx, "1", authz.Page{Size: n})
			return err
		}},
		{"limits", 32, "32 limits", func(n int) error { return issue(slices.Repeat([]authz.Limit{globs("a")}, n)...) }},
		{"spec, in pieces of 4 KiB", 15, "64 KiB", func(n int) error {
			return issue(slices.Repeat([]authz.Limit{globs(slices.Repeat([]string{repeated(256, "a")}, 16)...)}, n)...)
		}},
		{"globs", 100, "100 globs", func(n int) error { return issue(globs(slices.Repeat([]string{"a"}, n)...)) }},
		{"characters of all globs", 4096, "4096", func(n int) error {
			return issue(globs(append(slices.Repeat([]string{repeated(100, "a")}, 40), repeated(n-4000, "a"))...))
		}},
		{"characters of a glob", 256, "256", func(n int) error { return issue(globs(repeated(n, "é"))) }},
		{"stars", 16, "16 stars", func(n int) error { return issue(globs(repeated(n, "a*"))) }},
	})
}
