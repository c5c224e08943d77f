package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/examples/fleet/access"
	"github.com/postern-authz/postern/examples/fleet/store"
)

// tour does everything as the app role, and prints what the database answers.
type tour struct {
	out     io.Writer
	client  *authz.Client
	queries *store.Queries
	admin   *authz.Admin
}

func as(ctx context.Context, tenant, user string) context.Context {
	return authz.WithIdentity(ctx, authz.Identity{Tenant: tenant, Principal: "user:" + user})
}

func (t tour) run(ctx context.Context) error {
	for i, stop := range []struct {
		title string
		visit func(context.Context) error
	}{
		{"One query, five callers: SELECT ... FROM miners ORDER BY id", t.oneQuery},
		{"A refused write", t.refusedWrite},
		{"A revocation takes effect at once", t.revocation},
		{"A protected field", t.protectedField},
		{"An API key of Ada's, limited to the tags rack1-*", t.limitedKey},
		{"A bulk insert by Ned, all or nothing", t.bulkInsert},
	} {
		fmt.Fprintf(t.out, "\n%d. %s\n\n", i+1, stop.title)
		if err := stop.visit(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t tour) oneQuery(ctx context.Context) error {
	return errors.Join(
		t.list(as(ctx, "1", "ada"), "Ada, an admin"),
		t.list(as(ctx, "1", "ned"), "Ned, an admin locked out of Lisbon"),
		t.list(as(ctx, "1", "tom"), "Tom, a technician in Oslo"),
		t.list(as(ctx, "1", "olga"), "Olga, who owns one miner"),
		t.list(as(ctx, "2", "bo"), "Bo, of another tenant"),
	)
}

func (t tour) refusedWrite(ctx context.Context) error {
	tom := as(ctx, "1", "tom")
	_, err := t.queries.CreateMiner(tom, store.CreateMinerParams{OrgID: 1, SiteID: 12, Name: "bergen-3"})
	if err := t.outcome("Tom adds a miner in Bergen", err); err != nil {
		return err
	}

	// A policy turns a refused DELETE into zero rows, which RequireChanged explains.
	deleted, err := t.queries.DeleteMiner(tom, 101)
	if err != nil {
		return err
	}
	return t.outcome("Tom deletes oslo-1", t.client.RequireChanged(tom, deleted, access.PermMinerDelete, "miner:101"))
}

func (t tour) revocation(ctx context.Context) error {
	job := authz.Assignment{Tenant: "1", Principal: "user:tom", Role: access.RoleTechnician, Scope: "site:11"}
	return errors.Join(
		t.list(as(ctx, "1", "tom"), "Tom, before"),
		t.outcome("Ada revokes his role", t.admin.Revoke(as(ctx, "1", "ada"), job)),
		t.list(as(ctx, "1", "tom"), "Tom, after"),
	)
}

func (t tour) protectedField(ctx context.Context) error {
	_, err := t.queries.SetMinerPool(as(ctx, "1", "ada"), store.SetMinerPoolParams{ID: 101, PoolURL: "stratum+tcp://example.net"})
	return errors.Join(
		t.outcome("Ada changes pool_url", err),
		t.password(as(ctx, "1", "ada"), "Ada reads pool_password"),
		t.password(as(ctx, "1", "ana"), "Ana, the tenant's owner, reads it"),
	)
}

func (t tour) limitedKey(ctx context.Context) error {
	_, secret, err := t.admin.CreateCredential(as(ctx, "1", "ada"), authz.Credential{
		Tenant: "1", Principal: "user:ada", Name: "rack 1",
		Spec: authz.CredentialSpec{
			Permissions: []string{access.PermMinerRead, access.PermMinerReboot},
			Limits:      []authz.Limit{{Match: map[string][]string{"tag": {"rack1-*"}}}},
		},
	})
	if err != nil {
		return err
	}
	identity, err := t.client.Authenticate(ctx, secret)
	if err != nil {
		return err
	}
	key := authz.WithIdentity(ctx, identity)
	return errors.Join(
		t.list(key, "The same query"),
		t.outcome("May it reboot oslo-2?", t.client.Require(key, access.PermMinerReboot, "miner:102")),
	)
}

func (t tour) bulkInsert(ctx context.Context) error {
	ned := as(ctx, "1", "ned")
	miners := []store.ImportMinersParams{
		{OrgID: 1, SiteID: 11, Name: "oslo-3"},
		{OrgID: 1, SiteID: 11, Name: "oslo-4"},
		{OrgID: 1, SiteID: 13, Name: "lisbon-2"},
	}
	_, withLisbon := t.queries.ImportMiners(ned, miners)
	_, withoutLisbon := t.queries.ImportMiners(ned, miners[:2])
	return errors.Join(
		t.outcome("Two in Oslo and one in Lisbon", withLisbon),
		t.outcome("Two in Oslo", withoutLisbon),
		t.list(ned, "Ned, after"),
	)
}

func (t tour) list(ctx context.Context, label string) error {
	miners, err := t.queries.ListMiners(ctx)
	if err != nil {
		return err
	}
	names := make([]string, len(miners))
	for i, miner := range miners {
		names[i] = miner.Name
	}
	if len(names) == 0 {
		names = []string{"(no rows)"}
	}
	t.print(label, strings.Join(names, " "))
	return nil
}

func (t tour) password(ctx context.Context, label string) error {
	miner, err := t.queries.GetMiner(ctx, 101)
	switch {
	case err != nil:
		return err
	case miner.PoolPassword == nil:
		t.print(label, "NULL")
	default:
		t.print(label, fmt.Sprintf("%q", *miner.PoolPassword))
	}
	return nil
}

// outcome prints a success or a denial, and returns any other error.
func (t tour) outcome(label string, err error) error {
	refusal, fromDatabase := errors.AsType[*pgconn.PgError](err)
	switch {
	case err == nil:
		t.print(label, "done")
	case !errors.Is(err, authz.ErrDenied):
		return err
	case fromDatabase:
		t.print(label, refusal.Message)
	default:
		t.print(label, err.Error())
	}
	return nil
}

func (t tour) print(label, result string) {
	fmt.Fprintf(t.out, "   %-35s %s\n", label, result)
}
