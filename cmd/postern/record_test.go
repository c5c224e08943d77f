package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"
)

var update = flag.Bool("update", false, "rewrite testdata/commands.txt")

func TestTheCommandsAndFlagsMatchTheirRecord(t *testing.T) {
	const record = "testdata/commands.txt"
	var got strings.Builder
	listCommands(&got, newRootCommand(&app{stdout: io.Discard, stderr: io.Discard}))
	if *update {
		require.NoError(t, os.WriteFile(record, []byte(got.String()), 0o644))
	}
	want, err := os.ReadFile(record)
	require.NoError(t, err)
	require.Equal(t, string(want), got.String(), "Nothing released may change or go. To record an addition, run this test with -update.")
}

func listCommands(w io.Writer, cmd *cobra.Command) {
	fmt.Fprintln(w, strings.TrimSuffix(cmd.UseLine(), " [flags]"))
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		name := "--" + f.Name
		if f.Shorthand != "" {
			name += ", -" + f.Shorthand
		}
		fmt.Fprintf(w, "    %s %s = %q\n", name, f.Value.Type(), f.DefValue)
	})
	for _, child := range cmd.Commands() {
		listCommands(w, child)
	}
}
