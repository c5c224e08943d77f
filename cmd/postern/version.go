package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/internal/lib/version"
)

type versions struct {
	Version string `json:"version"`
	Schema  int    `json:"schema"`
	Go      string `json:"go"`
}

func currentVersions() versions {
	return versions{version.Release(), version.Schema, runtime.Version()}
}

func (v versions) String() string {
	return fmt.Sprintf("postern %s (schema %d, %s)", v.Version, v.Schema, v.Go)
}

func newVersionCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Show this program's version, and that of the schema it installs",
		Args:  arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.print(currentVersions(), func(p *page) { p.line("%s", currentVersions()) })
		},
	}
}
