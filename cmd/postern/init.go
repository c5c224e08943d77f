package main

import "github.com/spf13/cobra"

func newInitCommand(_ *app) *cobra.Command {
	return &cobra.Command{Use: "init"}
}
