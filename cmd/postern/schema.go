package main

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/internal/cli/modelcheck"
)

func newSchemaCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of a model file, for editors",
		Long: `Print the JSON Schema of a model file, with which an editor completes keys and
explains them. Point to it in the model's first line:

  # yaml-language-server: $schema=` + modelcheck.SchemaFile,
		Example: "  postern schema > " + modelcheck.SchemaFile,
		Args:    arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.printSource(json.RawMessage(modelcheck.Schema), modelcheck.Schema)
		},
	}
}
