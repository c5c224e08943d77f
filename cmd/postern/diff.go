package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/cli/modelcheck"
	"github.com/postern-authz/postern/internal/lib/yamlfile"
)

// accessDiff is the result of authz.diff_model.
type accessDiff struct {
	Same     bool         `json:"same"`
	Roles    []roleShift  `json:"roles"`
	Rules    []ruleChange `json:"rules"`
	Warnings []string     `json:"warnings"`
}

// roleShift is what some holders of a role gain and lose in a tenant, or with "" on the platform.
type roleShift struct {
	Role   string   `json:"role"`
	Tenant string   `json:"tenant"`
	Gains  []string `json:"gains"`
	Losses []string `json:"losses"`
	Count  int      `json:"count"`
	// Principals has the first few.
	Principals []string `json:"principals"`
}

type ruleChange struct {
	Path   []string        `json:"path"`
	Before json.RawMessage `json:"before"`
	After  json.RawMessage `json:"after"`
}

func newDiffCommand(a *app) *cobra.Command {
	var appRole string
	cmd := &cobra.Command{
		Use:   "diff FILE",
		Short: "Show who would gain and lose access if a model were applied",
		Long: `Show who would gain and who would lose which permissions if a model were applied,
by role and tenant, and which rules of tables and fields would change. Connect as
the owner of your tables. It changes nothing, and blocks no query.

A group counts as its members, and a disabled principal does not count. What everyone
gains is listed once. A renamed permission is the same one. The counts go by today's
tree, even if the model gives a resource another parent.

--json prints same, warnings, rules as {path, before, after}, and roles as {role,
tenant, gains, losses, count, principals}. The tenant "" is the platform.

The exit code is 0 if access stays the same, and 1 if not.`,
		Example: `  postern diff postern.yaml
  postern diff postern.yaml --json | jq '.roles[] | select(.losses != [])'`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeDocument,
		RunE: func(cmd *cobra.Command, args []string) error {
			diff, err := a.diff(cmd.Context(), args[0], appRole)
			if err != nil {
				return err
			}
			for _, warning := range diff.Warnings {
				a.note("warning: %s", warning)
			}
			if err := a.print(diff, diff.draw); err != nil || diff.Same {
				return err
			}
			return errNo
		},
	}
	cmd.Flags().StringVar(&appRole, "app-role", "", "database `role` to use in place of the model's app_role")
	return cmd
}

func (a *app) diff(ctx context.Context, name, appRole string) (diff accessDiff, err error) {
	file, err := yamlfile.Load(name)
	if err != nil {
		return diff, err
	}
	pool, err := a.connect(ctx)
	if err != nil {
		return diff, err
	}
	defer pool.Close()
	// One snapshot, so that what is assigned meanwhile does not pass for a difference.
	tx, err := pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead})
	if err != nil {
		return diff, err
	}
	defer tx.Rollback(ctx)
	encoded, err := db.New(tx).DiffModel(ctx, db.DiffModelParams{Model: string(file.JSON()), AppRole: appRole})
	if cause, ok := errors.AsType[*pgconn.PgError](err); ok && cause.Code == "42883" && cause.Where == "" { // undefined_function
		return diff, errors.New(`this database's Postern is older than this program; run "postern migrate" first`)
	} else if err != nil {
		return diff, needsOwner(modelcheck.Placed(file, err))
	}
	return diff, json.Unmarshal(encoded, &diff)
}

func (d accessDiff) draw(p *page) {
	if d.Same {
		p.line("Access stays the same.")
		return
	}
	for rest := slices.Clone(d.Roles); len(rest) > 0; {
		first := rest[0]
		var alike, others []roleShift
		for _, shift := range rest {
			if shift.Role == first.Role && slices.Equal(shift.Gains, first.Gains) && slices.Equal(shift.Losses, first.Losses) {
				alike = append(alike, shift)
			} else {
				others = append(others, shift)
			}
		}
		drawShifts(p, alike)
		rest = others
	}
	if len(d.Rules) > 0 {
		p.line("rules")
		for _, rule := range d.Rules {
			p.line("  %s: %s → %s", strings.Join(rule.Path, "."), showRule(rule.Before), showRule(rule.After))
		}
		p.line("")
	}
	p.line("Access would change.")
}

// drawShifts draws what is the same for one role in several tenants.
func drawShifts(p *page, shifts []roleShift) {
	const mostTenants = 10
	p.line("role %s", shifts[0].Role)
	for _, right := range shifts[0].Gains {
		p.line("  + %s", right)
	}
	for _, right := range shifts[0].Losses {
		p.line("  - %s", right)
	}
	slices.SortStableFunc(shifts, func(a, b roleShift) int { return b.Count - a.Count })
	shown := min(len(shifts), mostTenants)
	for _, shift := range shifts[:shown] {
		where, names := "in tenant "+shift.Tenant, strings.Join(shift.Principals, ", ")
		if shift.Tenant == "" {
			where = "on the platform"
		}
		if more := shift.Count - len(shift.Principals); more > 0 {
			names += fmt.Sprintf(" and %d more", more)
		}
		p.line("  %s %s: %s", howMany(shift.Count, "principal", "principals"), where, names)
	}
	if hidden := shifts[shown:]; len(hidden) > 0 {
		var count int
		for _, shift := range hidden {
			count += shift.Count
		}
		p.line("  %s in %s, which --json lists", howMany(count, "principal", "principals"), howMany(len(hidden), "other tenant", "other tenants"))
	}
	p.line("")
}

func showRule(value json.RawMessage) string {
	var text string
	if string(value) == "null" {
		return "(none)"
	} else if json.Unmarshal(value, &text) == nil {
		return text
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, value) // The JSON is valid.
	return compact.String()
}
