package main

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func assignmentOf(c call) authz.Assignment {
	return authz.Assignment{Tenant: c.tenant, Principal: c.args["PRINCIPAL"], Role: c.args["ROLE"], Scope: c.args["SCOPE"]}
}

func newAssignCommand(a *app) *cobra.Command {
	var cmd *cobra.Command
	var narrows bool
	var startsAt, expiresAt timeFlag
	cmd = change{
		use:   "assign TENANT PRINCIPAL ROLE [SCOPE]",
		short: "Give a principal a role",
		long: `Give a principal a role at a scope, or at the tenant's root. Assigning again
replaces the terms.

` + timeHelp,
		example: `  postern assign 1 user:tom technician site:11
  postern assign 1 group:ops operator region:1 --expires-at +30d
  postern assign 1 user:ada viewer site:12 --narrows=false
  postern assign --platform user:support viewer`,
		platform: true,
		do: func(ctx context.Context, c call) error {
			assignment := assignmentOf(c)
			assignment.StartsAt, assignment.ExpiresAt = startsAt.Time, expiresAt.Time
			if cmd.Flags().Changed("narrows") {
				assignment.Narrows = &narrows
			}
			warnOfSlips(c, assignment)
			return c.Assign(ctx, assignment)
		},
		done: "Assigned {ROLE} to {PRINCIPAL} at {SCOPE} {WHERE}.",
	}.command(a)
	cmd.Flags().BoolVar(&narrows, "narrows", false, "replace the principal's roles from further up (default: as the scope's resource says)")
	cmd.Flags().Var(&startsAt, "starts-at", "when it starts (default: at once)")
	cmd.Flags().Var(&expiresAt, "expires-at", "when it ends (default: never)")
	return cmd
}

// warnOfSlips points out what is allowed, but seldom meant.
func warnOfSlips(c call, assignment authz.Assignment) {
	if !assignment.ExpiresAt.IsZero() && assignment.ExpiresAt.Before(time.Now()) {
		c.note("warning: the expiry, %s, is in the past, so this assignment gives nothing", showTime(assignment.ExpiresAt))
	}
	for _, text := range []string{assignment.Tenant, assignment.Principal, assignment.Role, assignment.Scope} {
		if _, name, _ := strings.Cut(text, ":"); text != strings.TrimSpace(text) || name != strings.TrimSpace(name) {
			c.note("warning: %q has spaces around its name, which count as part of it", text)
		}
	}
}

func newRevokeCommand(a *app) *cobra.Command {
	return change{
		use:   "revoke TENANT PRINCIPAL ROLE [SCOPE]",
		short: "End an assignment",
		long: `End the assignment of a role at exactly this scope, if there is one. The
principal keeps whatever other assignments and groups give.`,
		example: `  postern revoke 1 user:tom technician site:11
  postern revoke --platform user:support viewer`,
		platform: true,
		do:       func(ctx context.Context, c call) error { return c.Revoke(ctx, assignmentOf(c)) },
		done:     "Revoked {ROLE} from {PRINCIPAL} at {SCOPE} {WHERE}.",
		idle:     "{PRINCIPAL} has no assignment of {ROLE} at {SCOPE} {WHERE}.",
		loser:    "PRINCIPAL",
	}.command(a)
}

func newAssignmentsCommand(a *app) *cobra.Command {
	var principal, scope string
	var history, all bool
	cmd := operation[[]authz.Assignment]{
		use:   "assignments TENANT",
		short: "List assignments: all, of a principal or at a scope",
		long: `List a whole tenant's assignments, a principal's own, or those made at exactly
one scope. With none of these flags, it lists those made at the root.`,
		example: `  postern assignments 1 --all
  postern assignments 1 --principal user:ned --history
  postern assignments 1 --scope site:11
  postern assignments --platform`,
		platform: true,
		do: func(ctx context.Context, c call) ([]authz.Assignment, error) {
			if history && principal == "" {
				return nil, errors.New("--history needs --principal")
			}
			assignments, err := allPages(func(page authz.Page) (authz.List[authz.Assignment], error) {
				switch {
				case all:
					return c.ListAssignments(ctx, c.tenant, page)
				case history:
					return c.ListAssignmentHistory(ctx, c.tenant, principal, page)
				case principal != "":
					return c.ListAssignmentsOf(ctx, c.tenant, principal, page)
				default:
					return c.ListAssignmentsAt(ctx, c.tenant, scope, page)
				}
			})
			for i := range assignments {
				assignments[i].Tenant = c.args["TENANT"] // The platform prints as "".
			}
			return assignments, err
		},
		draw: tableOf([]string{"PRINCIPAL", "ROLE", "SCOPE", "NARROWS", "STARTS", "EXPIRES", "REVOKED", "SOURCE"}, func(s authz.Assignment) []string {
			return []string{s.Principal, s.Role, s.Scope, strconv.FormatBool(*s.Narrows), showTime(s.StartsAt), showTime(s.ExpiresAt), showTime(s.RevokedAt), s.Source}
		}),
	}.command(a)
	cmd.Flags().StringVar(&principal, "principal", "", "list this `principal`'s")
	cmd.Flags().StringVar(&scope, "scope", "", "list those at this `scope`")
	cmd.Flags().BoolVar(&history, "history", false, "include the principal's revoked ones")
	cmd.Flags().BoolVar(&all, "all", false, "list the whole tenant's")
	cmd.MarkFlagsMutuallyExclusive("all", "principal", "scope")
	return cmd
}
