package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/internal/lib/version"
)

type versions struct {
	Version string `json:"version"`
	Schema  int    `json:"schema"`
	Go      string `json:"go"`
}

func newVersionCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Show this program's version, and that of the schema it installs",
		Args:  arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			v := versions{version.Release(), version.Schema, runtime.Version()}
			return a.print(v, func(p *page) { p.line("postern %s (schema %d, %s)", v.Version, v.Schema, v.Go) })
		},
	}
}
