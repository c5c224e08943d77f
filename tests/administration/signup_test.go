package administration

import (
	"context"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz"
)

func withTenantTable(t *testing.T, rls string) *fleet {
	t.Helper()
	return newDatabase(t, `CREATE TABLE orgs (id text PRIMARY KEY); CREATE TABLE sites (id int PRIMARY KEY, org text)`, fmt.Sprintf(`
version: 1
tenant: {table: orgs, key: id%s}
permissions: {site: [read, create], org: [create]}
resources:
  site: {table: sites, key: id, tenant: org, rls: {select: "site:read", insert: "site:create"}}
roles:
  owner: {permissions: all, keep_one: true}
`, rls))
}

// inOrder runs statements in one transaction.
func (n *tenant) inOrder(ctx context.Context, statements ...string) error {
	return n.client.Tx(ctx, func(tx pgx.Tx) error {
		for _, statement := range statements {
			if _, err := tx.Exec(ctx, statement, n.key); err != nil {
				return err
			}
		}
		return nil
	})
}

const (
	insertOrg = `INSERT INTO orgs VALUES ($1) RETURNING id`
	foundOrg  = `SELECT authz.create_tenant($1, 'user:ana')`
)

func TestSignUpWithoutATenantTable(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	ana := authz.WithIdentity(t.Context(), authz.Identity{Principal: "user:ana"})
	ok(t, f.app.CreateTenant(ana, "acme", "user:ana"))
	equal(t, must(f.app.ListTenants(ana, "user:ana", authz.Page{}))(t).Items, []string{"acme"})
	acme := &tenant{fleet: f, t: t, key: "acme"}
	ok(t, acme.call(acme.as("user:ana"), richBob))

	is(t, f.app.CreateTenant(ana, "for-another", "user:bob"), authz.ErrDenied)
	is(t, f.app.CreateTenant(ana, "ownerless", ""), authz.ErrDenied)
	is(t, f.app.CreateTenant(ana, "", "user:ana"), authz.ErrInvalid)
	is(t, f.app.CreateTenant(acme.with("user:ana", acme.issue("user:ana", `{"permissions": ["authz:*"]}`)), "by-key", "user:ana"), authz.ErrDenied)
	is(t, f.app.DeleteTenant(acme.as("user:ana"), "acme"), authz.ErrDenied)

	// With no identity the app role is trusted to name the caller, but still claims nothing.
	bare := authz.NewAdmin(f.App)
	ok(t, bare.CreateTenant(t.Context(), "bare", "user:cy"))
	ok(t, f.owner.CreateTenant(t.Context(), "empty", ""))
	must(f.Owner.Exec(t.Context(), `INSERT INTO miners (org, id) VALUES ('gone', 1)`))(t)
	for _, key := range []string{"bare", "empty", "gone"} {
		is(t, f.app.CreateTenant(ana, key, "user:ana"), authz.ErrDenied)
		is(t, bare.CreateTenant(t.Context(), key, "user:ana"), authz.ErrDenied)
	}
}

func TestSignUpWithATenantTable(t *testing.T) {
	t.Parallel()
	for name, rls := range map[string]string{"without rls": "", "with rls": `, rls: {select: "site:read", insert: "org:create"}`} {
		t.Run(name, func(t *testing.T) {
			f := withTenantTable(t, rls)
			must(f.Owner.Exec(t.Context(), `INSERT INTO orgs VALUES ('old'); INSERT INTO sites VALUES (1, 'gone');
				CREATE FUNCTION seed(text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER AS
					'BEGIN INSERT INTO sites VALUES (hashtext($1), $1); EXCEPTION WHEN unique_violation THEN NULL; END'`))(t)
			signUp := func(key string, statements ...string) error {
				n := &tenant{fleet: f, t: t, key: key}
				err := n.inOrder(n.as("user:ana"), statements...)
				equal(t, n.holds("user:ana", "site:read", ""), err == nil)
				return err
			}

			ok(t, signUp("tenant-first", foundOrg, insertOrg, `INSERT INTO sites VALUES (2, $1) RETURNING id`))
			if err := signUp("row-first", insertOrg, foundOrg); rls == "" {
				ok(t, err)
			} else {
				is(t, err, authz.ErrDenied)
			}
			if rls == "" {
				ok(t, signUp("in-steps", insertOrg, `SELECT seed($1)`, foundOrg))
				ok(t, f.client.Tx((&tenant{fleet: f, t: t, key: "saved"}).as("user:ana"), func(tx pgx.Tx) error {
					ok(t, pgx.BeginFunc(t.Context(), tx, func(step pgx.Tx) error {
						_, err := step.Exec(t.Context(), `INSERT INTO orgs VALUES ('saved'); SELECT seed('saved')`)
						return err
					}))
					return authz.NewAdmin(tx).CreateTenant(t.Context(), "saved", "user:ana")
				}))
			}
			is(t, signUp("no-row", foundOrg), authz.ErrNotFound)

			is(t, signUp("old", foundOrg), authz.ErrDenied)
			is(t, signUp("old", `INSERT INTO orgs VALUES ($1) ON CONFLICT DO NOTHING`, foundOrg), authz.ErrDenied)
			is(t, signUp("gone", foundOrg, insertOrg), authz.ErrDenied)
			is(t, signUp("gone", insertOrg, foundOrg), authz.ErrDenied)

			// A row that another transaction commits meanwhile has a later id, like one of a savepoint.
			is(t, f.client.Tx((&tenant{fleet: f, t: t, key: "late"}).as("user:ana"), func(tx pgx.Tx) error {
				must(tx.Exec(t.Context(), `SELECT pg_current_xact_id()`))(t)
				must(f.Owner.Exec(t.Context(), `SELECT seed('late')`))(t)
				_, err := tx.Exec(t.Context(), `INSERT INTO orgs VALUES ('late'); SELECT authz.create_tenant('late', 'user:ana')`)
				return err
			}), authz.ErrDenied)
		})
	}
}

func TestAPlatformPrincipalFoundsATenantForAnother(t *testing.T) {
	t.Parallel()
	n := &tenant{fleet: withTenantTable(t, `, rls: {select: "site:read", insert: "org:create"}`), t: t, key: "acme"}
	n.arrange(`assign(NULL, 'user:root', 'owner')`)
	ok(t, n.inOrder(n.as("user:root"), `INSERT INTO orgs VALUES ($1)`, `INSERT INTO sites VALUES (1, $1)`, foundOrg))
	equal(t, n.holds("user:ana", "site:read", "site:1"), true)
}
