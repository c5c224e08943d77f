package main

import (
	"context"
	"fmt"
	"time"
)

const knownIdentities = 100_000

// newcomers measures an identity's first statement against its later ones, on a client that has met many others.
func (b *bench) newcomers(ctx context.Context) error {
	model := `
version: 1
tenant: {table: orgs, key: id}
permissions: {row: [read]}
roles: {reader: {permissions: ["row:read"]}}
resources:
  site: {table: sites, key: id, tenant: org_id}
`
	for n := range 200 {
		model += fmt.Sprintf("  t%d: {table: t%[1]d, key: id, tenant: org_id, parent: {site: site_id}, rls: {select: 'row:read'}}\n", n)
	}
	d, err := b.sideDatabase(ctx, "many_tables.sql", []byte(model), "many_users.sql")
	if err != nil {
		return err
	}
	defer d.close()
	client, err := d.client(ctx)
	if err != nil {
		return err
	}
	progress("meeting %d identities", knownIdentities)
	user := func(n int) context.Context { return as(ctx, fmt.Sprint("user:u", n)) }
	for n := range knownIdentities {
		if _, err := client.DB().Exec(user(n), "SELECT 1"); err != nil {
			return err
		}
	}

	comparison("An identity's first statement, against its second, with 200 tables and 100,000 identities")
	for i, q := range []struct{ name, sql string }{
		{"By id", "SELECT site_id FROM t0 WHERE id = 100 + $1::bigint"},
		{"Page", "SELECT id FROM t0 WHERE id >= $1 ORDER BY id LIMIT 50"},
	} {
		send := heat{func(round int) (uint64, error) {
			return digest(user(knownIdentities+i*maxRounds+round), client.DB(), q.sql, round%100)
		}}
		took, err := race(3*time.Second, send, send)
		if err != nil {
			return err
		}
		against(q.name, took[0][0], took[1][0])
	}
	return nil
}
