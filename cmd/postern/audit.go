package main

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

func newAuditCommand(a *app) *cobra.Command {
	return parentCommand("audit", "List and prune the audit log", newAuditListCommand(a), newAuditPruneCommand(a))
}

// auditLine is an entry with the console's words for it.
type auditLine struct {
	authz.AuditEntry
	Sentence string `json:"sentence"`
	// Through is the group, or "role:NAME", by which an entry is in someone's history.
	Through string `json:"through,omitempty"`
	// Platform marks an entry of the platform's log in a tenant's history.
	Platform bool `json:"platform,omitempty"`
}

func newAuditListCommand(a *app) *cobra.Command {
	var params db.PageOfAuditParams
	var history string
	var since timeFlag
	cmd := operation[[]auditLine]{
		use:   "list TENANT",
		short: "List changes of access and denials, newest first",
		long:  "List changes of access and denials, newest first. --json shows each in full.\n\n" + timeHelp,
		example: `  postern audit list 1 --history user:tom --since -7d
  postern audit list 1 --action denied --json`,
		platform: true,
		do: func(ctx context.Context, c call) ([]auditLine, error) {
			params.About, params.Whole = cmp.Or(history, params.About), history != ""
			params.Since = pgtype.Timestamptz{Time: since.Time, Valid: !since.IsZero()}
			if c.tenant != authz.Platform {
				params.Tenant = &c.tenant
			}
			return listAudit(ctx, c.queries, params)
		},
		draw: tableOf([]string{"TIME", "ACTION", "ACTOR", "DATABASE ROLE", "WHAT HAPPENED"}, func(e auditLine) []string {
			if e.Impersonator != "" {
				e.Actor = e.Impersonator + " as " + e.Actor
			}
			if e.Platform {
				e.Sentence += " (on the platform)"
			}
			return []string{showTime(e.At), e.Action, e.Actor, e.DatabaseRole, e.Sentence}
		}),
	}.command(a)
	cmd.Flags().StringVar(&params.About, "about", "", "only where this `principal` acted or was acted on")
	cmd.Flags().StringVar(&history, "history", "", "like --about, with what reached this `principal` through groups and roles")
	cmd.Flags().StringVar(&params.OfAction, "action", "", "only this `action`, such as denied, assignment or assignment.created")
	cmd.Flags().Var(&since, "since", "only from this time on")
	cmd.MarkFlagsMutuallyExclusive("about", "history")
	return cmd
}

func listAudit(ctx context.Context, queries *db.Queries, params db.PageOfAuditParams) ([]auditLine, error) {
	lines := []auditLine{}
	for params.PageSize = 10_000; ; params.After = lines[len(lines)-1].ID {
		rows, err := queries.PageOfAudit(ctx, params)
		for _, row := range rows {
			lines = append(lines, auditLine{authz.AuditEntry{
				ID: row.ID, At: row.At.Time, Action: row.Action, Actor: row.Actor, Credential: row.Credential,
				Impersonator: row.Impersonator, DatabaseRole: row.DatabaseRole, OldValue: row.OldValue, NewValue: row.NewValue,
			}, wording.Entry(row, showTime).String(), row.Through, row.ByProvider})
		}
		if err != nil || len(rows) < int(params.PageSize) {
			return lines, authz.Classify(err)
		}
	}
}

type pruned struct {
	Pruned int64 `json:"pruned"`
}

func newAuditPruneCommand(a *app) *cobra.Command {
	var before timeFlag
	cmd := operation[pruned]{
		use:     "prune",
		short:   "Delete all tenants' entries from before a time",
		long:    "Delete all tenants' entries from before a time. Only the owner may.\n\n" + timeHelp,
		example: `  postern audit prune --before -365d`,
		changes: true,
		do: func(ctx context.Context, c call) (pruned, error) {
			if before.After(time.Now()) {
				return pruned{}, errors.New("--before is in the future, which would delete the whole log; 90 days ago is -90d")
			}
			count, err := c.PruneAudit(ctx, before.Time)
			return pruned{count}, err
		},
		draw: func(p *page, result pruned) { p.line("Pruned %s.", howMany(int(result.Pruned), "entry", "entries")) },
	}.command(a)
	cmd.Flags().Var(&before, "before", "delete entries older than this")
	cmd.MarkFlagsOneRequired("before")
	return cmd
}
