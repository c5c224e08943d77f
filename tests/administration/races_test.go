package administration

import (
	"context"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz"
)

type move struct{ actor, calls string }

// In each race the second move would be allowed but for the first, which commits while it waits.
var races = []struct {
	name, setup   string
	first, second move
	refusal       error
}{
	{
		"two last owners remove each other", coOwner,
		move{"user:olga", `revoke($T, 'user:ana', 'owner')`}, move{"user:ana", `revoke($T, 'user:olga', 'owner')`}, authz.ErrDenied,
	},
	{
		"two last owners leave", coOwner,
		move{"user:olga", `disable_principal($T, 'user:olga')`}, move{"user:ana", `revoke($T, 'user:ana', 'owner')`}, authz.ErrLastHolder,
	},
	{
		"an actor loses a role while conferring it", manager + `assign($T, 'user:ana', 'accountant')`,
		move{"user:olga", `revoke($T, 'user:ana', 'accountant')`}, move{"user:ana", richBob}, authz.ErrDenied,
	},
	{
		"an actor is revoked on the platform while conferring", `assign(NULL, 'user:sam', 'manager'); assign(NULL, 'user:root', 'owner')`,
		move{"user:root", `revoke(NULL, 'user:sam', 'manager')`}, move{"user:sam", `assign($T, 'user:bob', 'viewer')`}, authz.ErrDenied,
	},
	{
		"a role grows while it is assigned", manager + `create_role($T, 'r', '{}')`,
		move{"user:olga", `update_role($T, 'r', '{billing:read}')`}, move{"user:ana", `assign($T, 'user:bob', 'r')`}, authz.ErrDenied,
	},
	{
		"a role is assigned while it grows", narrowedManager + `create_role($T, 'r', '{}')`,
		move{"user:olga", `assign($T, 'user:bob', 'r', 'site:1')`}, move{"user:ana", `update_role($T, 'r', '{miner:read}')`}, authz.ErrDenied,
	},
	{
		"a role is assigned while it is deleted", manager + `create_role($T, 'r', '{}')`,
		move{"user:olga", `assign($T, 'user:bob', 'r')`}, move{"user:ana", `delete_role($T, 'r')`}, authz.ErrInUse,
	},
	{
		"a group gains a role while a member is added", manager,
		move{"user:olga", `assign($T, 'group:g', 'accountant')`}, move{"user:ana", bobInGroup}, authz.ErrDenied,
	},
	{
		"a superior joins a group while it is narrowed", manager + richBob,
		move{"user:olga", bobInGroup}, move{"user:ana", `assign($T, 'group:g', 'lockdown', 'site:1')`}, authz.ErrDenied,
	},
	{
		"two groups are put into each other", manager,
		move{"user:olga", `add_member($T, 'group:g', 'group:h')`}, move{"user:ana", `add_member($T, 'group:h', 'group:g')`}, authz.ErrCycle,
	},
}

func TestGuardsHoldWhenTransactionsRace(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	for _, level := range []pgx.TxIsoLevel{pgx.ReadCommitted, pgx.RepeatableRead, pgx.Serializable} {
		for _, race := range races {
			t.Run(string(level)+"/"+race.name, func(t *testing.T) {
				n := f.tenant(t, race.setup)
				alone := n.begin(level, race.second.actor)
				must(alone.Exec(t.Context(), n.sql(race.second.calls)))(t)
				ok(t, alone.Rollback(t.Context()))

				first, second := n.begin(level, race.first.actor), n.begin(level, race.second.actor)
				must(first.Exec(t.Context(), n.sql(race.first.calls)))(t)
				err := f.runBehind(t, first, second, n.sql(race.second.calls))
				if level != pgx.ReadCommitted {
					equal(t, sqlState(err), "40001")
					err = n.call(n.as(race.second.actor), race.second.calls)
				}
				is(t, err, race.refusal)
			})
		}
	}
}

func TestOnlyOneOfTwoRacingSignUpsGetsTheTenant(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	for level, state := range map[pgx.TxIsoLevel]string{pgx.ReadCommitted: "42501", pgx.RepeatableRead: "40001", pgx.Serializable: "40001"} {
		n := &tenant{fleet: f, t: t, key: string(level)}
		first, second := n.begin(level, "user:ana"), n.begin(level, "user:bob")
		must(first.Exec(t.Context(), n.sql(`create_tenant($T, 'user:ana')`)))(t)
		equal(t, sqlState(f.runBehind(t, first, second, n.sql(`create_tenant($T, 'user:bob')`))), state)
		equal(t, []bool{n.holds("user:ana", "site:read", ""), n.holds("user:bob", "site:read", "")}, []bool{true, false})
	}
}

// begin returns a transaction that has an identity, and so has taken its snapshot.
func (n *tenant) begin(level pgx.TxIsoLevel, principal string) pgx.Tx {
	n.t.Helper()
	tx := must(n.App.BeginTx(n.t.Context(), pgx.TxOptions{IsoLevel: level}))(n.t)
	n.t.Cleanup(func() { _ = tx.Rollback(context.Background()) })
	return must(n.client.Adopt(n.as(principal), tx))(n.t)
}

// runBehind runs sql in second, commits first once second is seen to wait for
// it, and returns how second ends.
func (f *fleet) runBehind(t *testing.T, first, second pgx.Tx, sql string) error {
	t.Helper()
	holder, waiter := int64(first.Conn().PgConn().PID()), int64(second.Conn().PgConn().PID())
	done := make(chan error, 1)
	go func() {
		defer close(done)
		_, err := second.Exec(t.Context(), sql)
		if err == nil {
			err = second.Commit(t.Context())
		}
		_ = second.Rollback(t.Context())
		done <- err
	}()

	for waiting := false; !waiting; {
		select {
		case err := <-done:
			t.Fatalf("the second transaction did not wait for the first, and ended with %v", err)
		case <-time.After(2 * time.Millisecond):
			ok(t, f.Owner.QueryRow(t.Context(), `SELECT $1::int = ANY (pg_blocking_pids($2::int))`, holder, waiter).Scan(&waiting))
		}
	}
	ok(t, first.Commit(t.Context()))
	return <-done
}
