package authz_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authzsql"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/internal/rig/pgserver"
)

// Tom is a technician at site 11, which has miners 101 and 102.
func Example() {
	ctx := context.Background()
	pool, drop := fleetDatabase(ctx)
	defer drop()

	client, err := authz.New(ctx, pool)
	panicOn(err)
	defer client.Close()
	ctx = authz.WithIdentity(ctx, authz.Identity{Tenant: "1", Principal: "user:tom"})

	rows, _ := client.DB().Query(ctx, "SELECT name FROM miners ORDER BY id")
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	panicOn(err)
	fmt.Println(names)
	// Output: [oslo-1 oslo-2]
}

func ExampleClient_Require() {
	ctx, client, done := fleetClient("user:tom")
	defer done()

	allowed, err := client.Check(ctx, "miner:reboot", "miner:101")
	fmt.Println(allowed, err)
	err = client.Require(ctx, "miner:reboot", "miner:103")
	fmt.Println(errors.Is(err, authz.ErrDenied))
	// Output:
	// true <nil>
	// true
}

func ExampleClient_RequireChanged() {
	ctx, client, done := fleetClient("user:tom")
	defer done()

	err := client.Tx(ctx, func(tx pgx.Tx) error {
		deleted, err := tx.Exec(ctx, "DELETE FROM miners WHERE id = $1", 101)
		if err != nil {
			return err
		}
		return client.WithTx(tx).RequireChanged(ctx, deleted.RowsAffected(), "miner:delete", "miner:101")
	})
	fmt.Println(errors.Is(err, authz.ErrDenied))
	// Output: true
}

func ExampleClient_RunAs() {
	ctx, client, done := fleetClient("user:tom")
	defer done()

	ana := authz.WithIdentity(ctx, authz.Identity{Tenant: "1", Principal: "user:ana"})
	var all, own int
	err := client.Tx(ctx, func(tx pgx.Tx) error {
		err := client.RunAs(ana, tx, func() error {
			return tx.QueryRow(ctx, "SELECT count(*) FROM miners").Scan(&all)
		})
		if err != nil {
			return err
		}
		return tx.QueryRow(ctx, "SELECT count(*) FROM miners").Scan(&own)
	})
	fmt.Println(all > own, err)
	// Output: true <nil>
}

func ExampleClient_Resolve() {
	ctx, client, done := fleetClient("user:tom")
	defer done()

	snapshot, err := client.Resolve(ctx)
	panicOn(err)
	site, err := client.Scope(ctx, "site:11")
	panicOn(err)
	fmt.Println(snapshot.Has("miner:reboot", site), snapshot.Has("miner:reboot", snapshot.Root()))
	fmt.Println(snapshot.Reach("miner:update").Scopes)
	// Output:
	// true false
	// [site:11]
}

// Ned may read the miners of sites 11 and 12, and reboot only those of site 11.
func ExampleClient_Filter() {
	ctx, client, done := fleetClient("user:ned")
	defer done()

	filter, err := client.Filter(ctx, "miner", "miner:reboot", authz.FilterAlias("m"), authz.FilterAfter(1))
	panicOn(err)
	rows, _ := client.DB().Query(ctx, "SELECT m.name FROM miners m WHERE m.tag LIKE $1 AND "+filter.SQL,
		append([]any{"rack1-%"}, filter.Args...)...)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	panicOn(err)
	fmt.Println(names)
	// Output: [oslo-1]
}

// Package authzsql gives database/sql, and any ORM on it, the same rows.
func Example_databaseSQL() {
	ctx, client, done := fleetClient("user:tom")
	defer done()

	db := authzsql.OpenDB(client)
	defer db.Close()

	var visible int
	err := db.QueryRowContext(ctx, "SELECT count(*) FROM miners").Scan(&visible)
	fmt.Println(visible, err)
	err = db.QueryRow("SELECT count(*) FROM miners").Scan(&visible)
	fmt.Println(errors.Is(err, authz.ErrNoIdentity))
	// Output:
	// 2 <nil>
	// true
}

// Ana owns tenant 1.
func ExampleNewAdmin() {
	ctx, client, done := fleetClient("user:ana")
	defer done()

	// The site and its technician commit together, or not at all.
	err := client.Tx(ctx, func(tx pgx.Tx) error {
		var site string
		err := tx.QueryRow(ctx, "INSERT INTO sites (org_id, region_id, name) VALUES (1, 1, 'Tromso') RETURNING 'site:' || id").Scan(&site)
		if err != nil {
			return err
		}
		return authz.NewAdmin(tx).Assign(ctx, authz.Assignment{Tenant: "1", Principal: "user:wes", Role: "technician", Scope: site})
	})
	panicOn(err)

	held, err := authz.NewAdmin(client.DB()).ListAssignmentsOf(ctx, "1", "user:wes", authz.Page{})
	panicOn(err)
	fmt.Println(held.Items[0].Role, held.Items[0].Scope)
	// Output: technician site:1000
}

// fleetDatabase returns the app role's pool on a new copy of the fleet example.
func fleetDatabase(ctx context.Context) (pool *pgxpool.Pool, drop func()) {
	server, err := pgserver.Start(ctx)
	panicOn(err)
	defer func() {
		if drop == nil {
			panicOn(server.Close())
		}
	}()
	database, err := server.NewDatabase(ctx)
	panicOn(err)
	owner, err := pgxpool.New(ctx, database.OwnerURL)
	panicOn(err)
	defer owner.Close()
	panicOn(fleet.Setup(ctx, owner, database.AppRole))
	panicOn(fleet.Seed(ctx, owner))
	pool, err = pgxpool.New(ctx, database.AppURL)
	panicOn(err)
	return pool, func() {
		pool.Close()
		panicOn(server.Close())
	}
}

func fleetClient(principal string) (ctx context.Context, client *authz.Client, done func()) {
	ctx = authz.WithIdentity(context.Background(), authz.Identity{Tenant: "1", Principal: principal})
	pool, drop := fleetDatabase(ctx)
	client, err := authz.New(ctx, pool)
	if err != nil {
		drop()
		panic(err)
	}
	return ctx, client, func() {
		client.Close()
		drop()
	}
}

func panicOn(err error) {
	if err != nil {
		panic(err)
	}
}
