package main

import (
	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/internal/cli/graph"
	"github.com/postern-authz/postern/internal/cli/modelcheck"
)

func newGraphCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "graph FILE",
		Short: "Print a model as a Mermaid diagram",
		Long: `Print a model as a Mermaid diagram. It needs no database.

A plain arrow leads from a parent to its children, a dotted one along a link, and
a thick one from a table that gives roles or groups to where they count.`,
		Example:           `  postern graph postern.yaml > model.mmd`,
		Args:              arguments(1, 1),
		ValidArgsFunction: completeDocument,
		RunE: func(_ *cobra.Command, args []string) error {
			model, err := modelcheck.Load(args[0])
			if err != nil {
				return err
			}
			diagram := graph.Read(model.Root)
			return a.printSource(diagram, []byte(diagram.Mermaid()))
		},
	}
}
