package main

import (
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/internal/cli/constants"
	"github.com/postern-authz/postern/internal/lib/yamlfile"
)

func newGenerateCommand(a *app) *cobra.Command {
	var packageName, output string
	cmd := &cobra.Command{
		Use:   "generate FILE",
		Short: "Write Go constants for a model's permissions, roles and resources",
		Long: `Write Go constants for a model's permissions, roles and resources, so that a
typo fails to compile: miner:set_pool becomes PermMinerSetPool.

It needs no database, and so checks only the names. "postern apply --dry-run"
checks the whole model.`,
		Example:           `  postern generate postern.yaml --package access --output access/access.go`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeDocument,
		RunE: func(_ *cobra.Command, args []string) error {
			file, err := yamlfile.Load(args[0])
			if err != nil {
				return err
			}
			names, err := constants.Read(file)
			if err != nil {
				return err
			}
			source, err := constants.Source(packageName, names)
			if err != nil {
				return err
			}
			if output == "" {
				return a.printSource(names, source)
			}
			if err := os.MkdirAll(filepath.Dir(output), 0o777); err != nil {
				return err
			}
			if err := os.WriteFile(output, source, 0o666); err != nil {
				return err
			}
			return a.print(names, func(*page) {})
		},
	}
	cmd.Flags().StringVar(&packageName, "package", "access", "`name` of the Go package")
	cmd.Flags().StringVarP(&output, "output", "o", "", "`file` to write (default standard output)")
	_ = cmd.MarkFlagFilename("output", "go") // The flag exists.
	return cmd
}
