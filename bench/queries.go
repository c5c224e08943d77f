package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz"
)

// query is written once: as it stands it runs under RLS, and byHand adds the WHERE.
type query struct {
	name, from, order string
	byID              bool
}

const minerColumns = "SELECT m.id, m.site_id, m.owner_id, m.tag"

var (
	page    = query{name: "page of 50", from: minerColumns + " FROM miners m", order: " ORDER BY m.id LIMIT 50"}
	queries = []query{
		{name: "by id", from: minerColumns + " FROM miners m", byID: true},
		page,
		{name: "count", from: "SELECT count(*) FROM miners m"},
		{name: "join", from: minerColumns + ", s.name FROM miners m JOIN sites s ON s.org_id = m.org_id AND s.id = m.site_id", order: page.order},
	}
)

func (q query) plain() string {
	if q.byID {
		return q.from + " WHERE m.id = $1"
	}
	return q.from + q.order
}

func (q query) byHand(w where) string {
	sql := strings.NewReplacer(" miners ", " open_miners ", " sites ", " open_sites ").Replace(q.from) + " WHERE m.org_id = $1 AND " + w.sql
	if q.byID {
		return fmt.Sprintf("%s AND m.id = $%d", sql, len(w.args)+2)
	}
	return sql + q.order
}

// run returns a contender that sends the SQL with the arguments, and then an id if the query takes one.
func (q query) run(ctx context.Context, on querier, c caller, sql string, args ...any) contender {
	return func(i int) (uint64, error) {
		if q.byID {
			return digest(ctx, on, sql, append(slices.Clip(args), c.visible[i%len(c.visible)])...)
		}
		return digest(ctx, on, sql, args...)
	}
}

func (q query) underRLS(ctx context.Context, client *authz.Client, c caller) contender {
	return q.run(c.context(ctx), client.DB(), c, q.plain())
}

// baseline is the fastest hand-written form of one query for one caller.
type baseline struct {
	run   contender
	where where
}

// baselines tries each caller's WHERE clauses under custom and generic plans, and keeps the fastest.
func (b *bench) baselines(ctx context.Context, q query) ([]baseline, error) {
	if found, ok := b.fastest[q.name]; ok {
		return found, nil
	}
	var pools [2]*pgxpool.Pool
	for i, mode := range []string{"force_custom_plan", "force_generic_plan"} {
		var err error
		if pools[i], err = b.pool(ctx, b.AppURL, 1, "plan_cache_mode="+mode); err != nil {
			return nil, err
		}
	}
	for _, c := range b.callers {
		var forms []baseline
		var took []time.Duration
		for _, w := range c.wheres {
			for _, pool := range pools {
				form := baseline{q.run(ctx, pool, c, q.byHand(w), append([]any{1}, w.args...)...), w}
				medians, err := raceOne(200*time.Millisecond, form.run)
				if err != nil {
					return nil, err
				}
				forms, took = append(forms, form), append(took, medians[0])
			}
		}
		b.fastest[q.name] = append(b.fastest[q.name], forms[slices.Index(took, slices.Min(took))])
	}
	return b.fastest[q.name], nil
}

// grid measures each query for all callers, as pairs of Postern's time and the baseline's, and prints the ratios.
func (b *bench) grid(title string, measure func(q query) ([][]time.Duration, error)) (mean, worst float64, err error) {
	columns := []string{"Caller sees"}
	cells := make([][]string, len(b.callers))
	var ratios []float64
	for _, q := range queries {
		progress("%s: %s", title, q.name)
		pairs, err := measure(q)
		if err != nil {
			return 0, 0, fmt.Errorf("%s: %w", q.name, err)
		}
		columns = append(columns, q.name)
		for i, pair := range pairs {
			cells[i] = append(cells[i], fmt.Sprintf("%s (%s)", times(ratio(pair[0], pair[1])), brief(pair[0])))
			if i < targetCallers {
				ratios = append(ratios, ratio(pair[0], pair[1]))
			}
		}
	}
	table(title, columns...)
	for i, c := range b.callers {
		row(append([]string{c.name}, cells[i]...)...)
	}
	mean, worst = geometricMean(ratios), slices.Max(ratios)
	fmt.Printf("\nOver the first six callers: geometric mean %.2f×, worst %s.\n", mean, times(worst))
	return mean, worst, nil
}

// rlsGrid has the callers take turns on the client's one connection.
func (b *bench) rlsGrid(ctx context.Context, title string, options ...authz.Option) (mean, worst float64, err error) {
	client, err := b.client(ctx, options...)
	if err != nil {
		return 0, 0, err
	}
	defer client.Close()
	return b.grid(title, func(q query) ([][]time.Duration, error) {
		baselines, err := b.baselines(ctx, q)
		if err != nil {
			return nil, err
		}
		heats := make([]heat, len(b.callers))
		for i, c := range b.callers {
			heats[i] = heat{q.underRLS(ctx, client, c), baselines[i].run}
		}
		return race(5*time.Second, heats...)
	})
}

func (b *bench) cachedQueries(ctx context.Context) error {
	mean, worst, err := b.rlsGrid(ctx, "Plain SQL through client.DB(), cache on", authz.WithCache(authz.CacheConfig{}))
	if err == nil {
		fmt.Printf("Target of 2× for the mean: %s. Target of 5× for the worst: %s.\n", verdict(mean <= 2), verdict(worst <= 5))
	}
	return err
}

func (b *bench) uncachedQueries(ctx context.Context) error {
	_, _, err := b.rlsGrid(ctx, "Plain SQL through client.DB(), cache off")
	return err
}
