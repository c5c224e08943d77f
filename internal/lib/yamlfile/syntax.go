package yamlfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

var (
	messagePrefix       = regexp.MustCompile(`^yaml: (line \d+: )?`)
	keyThenNoBreakSpace = regexp.MustCompile(`^[^#:]*:\x{00A0}`)
)

// parseSyntax returns the root node of the text's only document.
func parseSyntax(text string) (*yaml.Node, *Error) {
	if json.Valid([]byte(text)) {
		return parseJSON(text)
	}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var root *yaml.Node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, faultAt(0, "the file is empty")
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxFault(text, err)
		case isBlank(&document):
		case root != nil:
			return nil, faultAt(document.Line, "a second document starts here: a file holds only one")
		default:
			root = document.Content[0]
		}
	}
}

// isBlank reports a document made by a stray "---".
func isBlank(document *yaml.Node) bool {
	return len(document.Content) == 0 || document.Content[0].ShortTag() == "!!null" && document.Content[0].Value == ""
}

// syntaxFault finds the line by looking for the shortest start of the text that
// fails in the same way. The line in the parser's message may be missing, one
// too low, or that of the enclosing block.
func syntaxFault(text string, err error) *Error {
	lines := strings.SplitAfter(text, "\n")
	line := sort.Search(len(lines), func(count int) bool {
		return firstError(strings.Join(lines[:count], "")).Error() == err.Error()
	})
	cause := messagePrefix.ReplaceAllString(err.Error(), "")
	return faultAt(line, "invalid YAML: %s%s", cause, likelySlip(lines[:line]))
}

// likelySlip names a common slip that the parser's message does not. The fault
// is on the last of the lines, though the slip may be on the one before. A
// no-break space after a key may be further up: it makes one long text of its
// line and of all that follow, up to the next key.
func likelySlip(lines []string) string {
	for _, line := range slices.Backward(lines[max(len(lines)-2, 0):]) {
		switch start := strings.TrimLeft(line, " "); {
		case strings.HasPrefix(start, "\t"):
			return " (indent with spaces, not tabs)"
		case strings.HasPrefix(start, "```"):
			return " (remove the Markdown fence)"
		case strings.HasPrefix(start, "//"):
			return " (a comment starts with #, not //)"
		case strings.Contains(line, "\u00a0"):
			return " (replace the no-break space, U+00A0, with a plain one)"
		case strings.Contains(line, " *\n"), strings.Contains(line, "*]"):
			return ` (a value that starts with * needs quotes)`
		}
	}
	for i, line := range slices.Backward(lines) {
		if keyThenNoBreakSpace.MatchString(line) {
			return fmt.Sprintf(" (on line %d, replace the no-break space, U+00A0, with a plain one)", i+1)
		}
	}
	return ""
}

// firstError returns io.EOF for text that parses.
func firstError(text string) error {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for {
		if err := decoder.Decode(new(yaml.Node)); err != nil {
			return err
		}
	}
}
