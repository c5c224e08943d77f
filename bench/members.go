package main

import (
	"context"
	"fmt"
	"time"

	"github.com/postern-authz/postern/authz/model"
)

const seatsAsRoles = `
assignments_from:
  seats: {table: seats, tenant: org_id, user: user_id, role: {column: role, map: {MEMBER: member, ADMIN: admin}}, where: "deleted_at IS NULL"}
`

// members measures roles that come from a table: adopting it, reading by them, and writing to it.
func (b *bench) members(ctx context.Context) error {
	table("Adopting a table of members", "Rows", "`apply` takes", "For each row")
	var d *database
	for _, rows := range []int{100_000, 1_000_000} {
		var err error
		if d, err = b.sideDatabase(ctx, "members.sql", embedded("members.yaml"), "member_users.sql"); err != nil {
			return err
		}
		defer d.close()
		if err := d.adoptSeats(ctx, rows); err != nil {
			return err
		}
	}
	return d.useSeats(ctx)
}

func (d *database) adoptSeats(ctx context.Context, rows int) error {
	progress("adopting %d seats", rows)
	err := d.exec(ctx, fmt.Sprintf(`
		INSERT INTO seats SELECT n, CASE WHEN n %% 10 = 0 THEN 1 ELSE 1 + n / 10 %% 10000 END, n, 'MEMBER' FROM generate_series(1, %d) AS n;
		INSERT INTO plain_seats TABLE seats`, rows))
	if err != nil {
		return err
	}
	if err := d.vacuum(ctx); err != nil {
		return err
	}
	parsed, err := model.Parse("model", append(embedded("members.yaml"), seatsAsRoles...))
	if err != nil {
		return err
	}
	start := time.Now()
	if _, err := parsed.Apply(ctx, d.owner, model.ApplyOptions{AppRole: d.AppRole}); err != nil {
		return err
	}
	took := time.Since(start)
	row(fmt.Sprint(rows), brief(took), brief(took/time.Duration(rows)))
	return d.vacuum(ctx)
}

func (d *database) useSeats(ctx context.Context) error {
	client, err := d.client(ctx)
	if err != nil {
		return err
	}
	read := func(user, sql string) contender {
		return func(int) (uint64, error) { return digest(as(ctx, user), client.DB(), sql) }
	}
	// Each round takes other rows of the large tenant.
	write := func(sql string) contender {
		return func(i int) (uint64, error) {
			tag, err := client.DB().Exec(as(ctx, "user:2000001"), sql, 20+10*i)
			return uint64(tag.RowsAffected()), err
		}
	}
	const lookup, page = "SELECT * FROM tasks WHERE id = 100", "SELECT * FROM tasks ORDER BY id LIMIT 50"
	const visit, visitMany = " SET visits = visits + 1 WHERE id = $1", " SET visits = visits + 1 WHERE id BETWEEN $1 AND $1 + 9999"

	comparison("Roles from a table of 1,000,000 rows")
	for _, work := range []struct {
		name         string
		ours, theirs contender
	}{
		{"Lookup by id, against the same role from `assign`", read("user:10", lookup), read("user:2000000", lookup)},
		{"Page, likewise", read("user:10", page), read("user:2000000", page)},
		{"Update of another column, against a plain copy", write("UPDATE seats" + visit), write("UPDATE plain_seats" + visit)},
		{"The same for 10,000 rows", write("UPDATE seats" + visitMany), write("UPDATE plain_seats" + visitMany)},
		{"Adding a member, against `assign`", write("INSERT INTO seats VALUES (3000000 + $1, 1, 3000000 + $1, 'MEMBER')"),
			write("SELECT authz.assign('1', 'user:' || 4000000 + $1, 'member')")},
	} {
		progress("%s", work.name)
		took, err := raceOne(2*time.Second, work.ours, work.theirs)
		if err != nil {
			return err
		}
		against(work.name, took[0], took[1])
	}
	return nil
}
