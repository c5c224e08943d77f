package docstest

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEachBlockOfTheGoPageIsFromAnExampleThatRuns(t *testing.T) {
	t.Parallel()
	examples := strings.ReplaceAll(readFile(t, filepath.Join(checkout, "authz/example_test.go")), "\n\t", "\n")
	blocks := readBlocks(t, "docs/go.md")
	require.NotEmpty(t, blocks)
	for _, b := range blocks {
		if !strings.Contains(examples, b.text) {
			t.Errorf("this is not in authz/example_test.go:\n%s", b.text)
		}
	}
}
