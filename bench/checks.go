package main

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/casbin/casbin/v2"
	casbinmodel "github.com/casbin/casbin/v2/model"
	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz"
)

// probe asks whether a user of the large tenant may read miners at a site.
type probe struct {
	Principal, Scope string
	Allowed          bool
}

// probes draws users at random: half ask about a site of their own, and half about any site.
func (d *database) probes(ctx context.Context, count int) ([]probe, error) {
	rows, err := d.owner.Query(ctx, `
		SELECT principal, scope, scope = ANY (own)
		FROM (SELECT count(*) AS sites FROM sites WHERE org_id = 1) AS tenant, generate_series(1, $1) AS n,
			concat('user:u', 1 + 2 * pick(n, 8, 25 * sites)) AS principal,
			LATERAL (SELECT array_agg(a.scope) AS own FROM authz.list_assignments_of('1', principal) AS a) AS held,
			LATERAL (SELECT CASE WHEN n % 2 = 0 THEN own[1 + n % 3] ELSE 'site:' || 1 + pick(n, 9, sites) END) AS asked (scope)`, count)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[probe])
}

// asking returns a contender that answers one probe a round, and fails on a wrong answer.
func asking(probes []probe, ask func(probe) (bool, error)) contender {
	return func(i int) (uint64, error) {
		p := probes[i%len(probes)]
		allowed, err := ask(p)
		if err == nil && allowed != p.Allowed {
			err = fmt.Errorf("wrong answer for %+v", p)
		}
		return 0, err
	}
}

func checking(ctx context.Context, client *authz.Client, probes []probe) contender {
	return asking(probes, func(p probe) (bool, error) { return client.Check(as(ctx, p.Principal), "miner:read", p.Scope) })
}

func (b *bench) checks(ctx context.Context) error {
	probes, err := b.probes(ctx, maxRounds)
	if err != nil {
		return err
	}
	comparison("Checks")
	if err := b.hasPermission(ctx); err != nil {
		return err
	}
	if err := b.batch(ctx); err != nil {
		return err
	}
	return b.inMemory(ctx, probes[:1000])
}

func (b *bench) hasPermission(ctx context.Context) error {
	conn, err := pgx.Connect(ctx, b.AppURL)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	atSites, err := b.probes(ctx, maxRounds)
	if err != nil {
		return err
	}
	atRows := slices.Clone(atSites)
	for i, p := range atSites {
		err := b.owner.QueryRow(ctx, "SELECT 'miner:' || id FROM miners WHERE org_id = 1 AND site_id = substr($1, 6)::bigint OFFSET $2 LIMIT 1", p.Scope, i%50).Scan(&atRows[i].Scope)
		if err != nil {
			return err
		}
	}
	ask := func(p probe) (allowed bool, err error) {
		err = conn.QueryRow(ctx, "SELECT authz.has_permission('1', $1, 'miner:read', $2)", p.Principal, p.Scope).Scan(&allowed)
		return allowed, err
	}
	took, err := raceOne(5*time.Second, asking(atSites, ask), asking(atRows, ask),
		func(int) (uint64, error) { return 0, conn.QueryRow(ctx, "SELECT 1").Scan(new(int)) })
	if err == nil {
		against("`has_permission` at a site, against `SELECT 1`", took[0], took[2])
		against("`has_permission` at a miner, against `SELECT 1`", took[1], took[2])
	}
	return err
}

func (b *bench) batch(ctx context.Context) error {
	client, err := b.client(ctx)
	if err != nil {
		return err
	}
	ctx = as(ctx, "user:regional")
	for _, kind := range []struct {
		resource string
		step     int
	}{{"site", 2}, {"miner", 998}} {
		questions := make([]authz.Question, 1000)
		for i := range questions {
			questions[i] = authz.Question{Permission: "miner:read", Scope: fmt.Sprintf("%s:%d", kind.resource, 1+i*kind.step)}
		}
		took, err := raceOne(2*time.Second,
			func(int) (sum uint64, err error) {
				decisions, err := client.CheckBatch(ctx, questions)
				for _, decision := range decisions {
					sum = mix(sum, decision.Allowed)
				}
				return sum, err
			},
			func(int) (sum uint64, err error) {
				for _, q := range questions {
					allowed, err := client.Check(ctx, q.Permission, q.Scope)
					if err != nil {
						return 0, err
					}
					sum = mix(sum, allowed)
				}
				return sum, nil
			})
		if err != nil {
			return err
		}
		faster(fmt.Sprintf("A batch of 1,000 %ss, against single checks", kind.resource), took[0], took[1])
	}
	return nil
}

// inMemory times all the probes in each round, as one answer is too quick for the clock.
func (b *bench) inMemory(ctx context.Context, probes []probe) error {
	enforcer, err := b.casbin(ctx)
	if err != nil {
		return err
	}
	cached, err := b.client(ctx, authz.WithCache(authz.CacheConfig{}))
	if err != nil {
		return err
	}
	defer cached.Close()

	contexts := make([]context.Context, len(probes))
	snapshots := make([]*authz.Snapshot, len(probes))
	scopes := make([]authz.Scope, len(probes))
	before := heapInUse()
	for i, p := range probes {
		contexts[i] = as(ctx, p.Principal)
		if snapshots[i], err = cached.Resolve(contexts[i]); err != nil {
			return err
		}
	}
	size := (heapInUse() - before) / int64(len(probes))
	for i, p := range probes {
		if scopes[i], err = cached.Scope(contexts[i], p.Scope); err != nil {
			return err
		}
	}

	all := func(ask func(i int) (bool, error)) contender {
		return func(int) (uint64, error) {
			for i, p := range probes {
				if allowed, err := ask(i); err != nil || allowed != p.Allowed {
					return 0, cmp.Or(err, fmt.Errorf("wrong answer for %+v", p))
				}
			}
			return 0, nil
		}
	}
	has := all(func(i int) (bool, error) { return snapshots[i].Has("miner:read", scopes[i]), nil })
	took, err := raceOne(3*time.Second, has,
		all(func(i int) (bool, error) { return cached.Check(contexts[i], "miner:read", probes[i].Scope) }),
		all(func(i int) (bool, error) { return enforcer.Enforce(probes[i].Principal, probes[i].Scope, "miner:read") }))
	if err != nil {
		return err
	}
	each := time.Duration(len(probes))
	faster("`snapshot.Has`, against Casbin", took[0]/each, took[2]/each)
	faster("Cached `Check`, against Casbin", took[1]/each, took[2]/each)

	cached.Close()
	allocations := testing.AllocsPerRun(1000, func() { snapshots[0].Has("miner:read", scopes[0]) })
	row("Allocations in `snapshot.Has`", fmt.Sprint(allocations), "", "")
	row("Memory for one cached snapshot", fmt.Sprintf("%d B", size), "", "")
	return nil
}

func heapInUse() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// casbin loads the large tenant's assignments at sites, with each site as a domain.
// The probed users have no others, so Casbin is spared the tree.
func (b *bench) casbin(ctx context.Context) (*casbin.Enforcer, error) {
	definition := casbinmodel.NewModel()
	definition.AddDef("r", "r", "sub, dom, act")
	definition.AddDef("p", "p", "sub, act")
	definition.AddDef("g", "g", "_, _, _")
	definition.AddDef("e", "e", "some(where (p.eft == allow))")
	definition.AddDef("m", "m", "r.act == p.act && g(r.sub, p.sub, r.dom)")
	enforcer, err := casbin.NewEnforcer(definition)
	if err != nil {
		return nil, err
	}
	grants, err := column[[]string](ctx, b.owner, "SELECT ARRAY[role, unnest(permissions)] FROM authz.list_roles('1') WHERE role IN ('viewer', 'operator')")
	if err != nil {
		return nil, err
	}
	held, err := column[[]string](ctx, b.owner,
		"SELECT ARRAY[principal, role, 'site:' || key] FROM authz.assignments WHERE tenant = '1' AND resource = 'site'")
	if err != nil {
		return nil, err
	}
	if _, err := enforcer.AddPolicies(grants); err != nil {
		return nil, err
	}
	_, err = enforcer.AddGroupingPolicies(held)
	return enforcer, err
}
