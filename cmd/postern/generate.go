package main

import (
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/internal/cli/constants"
	"github.com/postern-authz/postern/internal/cli/modelcheck"
	"github.com/postern-authz/postern/internal/cli/sqlcschema"
)

func newGenerateCommand(a *app) *cobra.Command {
	var packageName, output string
	var forSqlc bool
	cmd := &cobra.Command{
		Use:   "generate FILE",
		Short: "Write Go constants for a model's names, or a schema for sqlc",
		Long: `Write Go constants for a model's permissions, roles and resources, so that a
typo fails to compile: miner:set_pool becomes PermMinerSetPool. With --sqlc,
write a schema file that shows sqlc the masked views and Postern's functions.

It needs no database. It finds unknown keys, permissions, roles and conditions,
but only "postern apply --dry-run" checks the model against your tables.`,
		Example: `  postern generate postern.yaml --package access --output access/access.go
  postern generate postern.yaml --sqlc --output sql/postern.sql`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeDocument,
		RunE: func(_ *cobra.Command, args []string) error {
			model, err := modelcheck.Load(args[0])
			if err != nil {
				return err
			}
			if forSqlc {
				source, err := sqlcschema.Source(model)
				if err != nil {
					return err
				}
				return deliver(a, output, map[string]string{"sql": string(source)}, source)
			}
			names, err := constants.Read(model)
			if err != nil {
				return err
			}
			source, err := constants.Source(packageName, names)
			if err != nil {
				return err
			}
			return deliver(a, output, names, source)
		},
	}
	cmd.Flags().StringVar(&packageName, "package", "access", "`name` of the Go package")
	cmd.Flags().BoolVar(&forSqlc, "sqlc", false, "write a schema file for sqlc, in place of Go")
	cmd.Flags().StringVarP(&output, "output", "o", "", "`file` to write (default standard output)")
	cmd.MarkFlagsMutuallyExclusive("package", "sqlc")
	_ = cmd.MarkFlagFilename("output", "go", "sql") // The flag exists.
	return cmd
}

// deliver writes generated source to a file, or prints it if there is none. Under --json, value is printed.
func deliver[T any](a *app, output string, value T, source []byte) error {
	if output == "" {
		return a.printSource(value, source)
	}
	if err := os.MkdirAll(filepath.Dir(output), 0o777); err != nil {
		return err
	}
	if err := os.WriteFile(output, source, 0o666); err != nil {
		return err
	}
	return a.print(value, func(*page) {})
}
