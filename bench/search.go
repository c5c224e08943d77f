package main

import (
	"context"
	"fmt"
	"time"
)

// searches measures operators that PostgreSQL will not run ahead of a policy,
// and the remedy: a function of the owner's finds candidates, and RLS filters them.
func (b *bench) searches(ctx context.Context) error {
	d, err := b.sideDatabase(ctx, "search.sql", embedded("search.yaml"), "search_users.sql")
	if err != nil {
		return err
	}
	defer d.close()
	client, err := d.client(ctx)
	if err != nil {
		return err
	}

	ctx = as(ctx, "user:reader")
	table("Searching 200,000 rows", "Filter", "Unprotected", "Under RLS", "Under RLS, through a search function")
	for i, search := range []struct{ name, test string }{
		{"`LIKE 'prefix%'`", "title LIKE 'c4ca42%'"},
		{"`^@ 'prefix'`", "title ^@ 'c4ca42'"},
		{"trigram `LIKE '%part%'`", "title LIKE '%a0b923820%'"},
		{"full text `@@`", "words @@ 'w4242'"},
		{"jsonb `@>`", `labels @> '{"serial": 4242}'`},
	} {
		progress("searching by %s", search.name)
		err := d.exec(ctx, fmt.Sprintf(`CREATE FUNCTION search_%d() RETURNS SETOF bigint LANGUAGE plpgsql STABLE
			SECURITY DEFINER SET search_path = pg_catalog, pg_temp
			AS $$ BEGIN RETURN QUERY SELECT id FROM public.documents WHERE org_id = 1 AND %s; END $$`, i, search.test))
		if err != nil {
			return err
		}
		run := func(on querier, sql string) contender {
			return func(int) (uint64, error) { return digest(ctx, on, "SELECT id, title FROM "+sql) }
		}
		took, err := raceOne(time.Second,
			run(d.owner, "open_documents WHERE org_id = 1 AND "+search.test),
			run(client.DB(), "documents WHERE "+search.test),
			run(client.DB(), fmt.Sprintf("documents WHERE id = ANY (ARRAY(SELECT search_%d()))", i)))
		if err != nil {
			return err
		}
		row(search.name, brief(took[0]), brief(took[1]), brief(took[2]))
	}
	return nil
}
