package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

func newDoctorCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Find ways around row-level security, drift and missing indexes",
		Long: `Find ways around row-level security, drift from the applied model, and missing
indexes. Each finding names its object and gives the SQL that mends it.

Connect as the owner. Nothing is changed. The exit code is 1 if there are findings.`,
		Example: `  postern doctor
  postern doctor --json | jq -r '.[].fix' > fixes.sql`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			pool, err := a.connect(cmd.Context())
			if err != nil {
				return err
			}
			defer pool.Close()
			findings, err := authz.NewAdmin(pool).Doctor(cmd.Context())
			if errors.Is(err, authz.ErrDenied) {
				// Not wrapped: a denial would exit as findings do.
				return errors.New("only the owner may run the doctor; connect as the role that owns the tables")
			}
			if err != nil {
				return err
			}
			// With no findings, JSON is an empty list and not null.
			if err := a.print(append([]authz.Finding{}, findings...), func(p *page) { drawFindings(p, findings) }); err != nil {
				return err
			}
			if len(findings) > 0 {
				return errNo
			}
			return nil
		},
	}
}

func drawFindings(p *page, findings []authz.Finding) {
	for _, finding := range findings {
		p.line("%s: %s [%s]", finding.Object, finding.Problem, finding.Code)
		for line := range strings.SplitSeq(finding.Fix, "\n") {
			p.line("    %s", line)
		}
		p.line("")
	}
	switch len(findings) {
	case 0:
		p.line("No findings.")
	case 1:
		p.line("1 finding.")
	default:
		p.line("%d findings.", len(findings))
	}
}
