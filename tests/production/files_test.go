package production

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/postern-authz/postern/authz/model"
	"github.com/postern-authz/postern/internal/cli/modeltest"
)

// The block of text, with its line break and accent, must reach the database as it is written.
const fleetTestFile = `model: postern.yaml
tenant: 1
setup: |
  SELECT authz.assign('1', 'user:zoë
  b', 'operator', 'site:12');
expect:
  - &zoe {principal: "user:zoë\nb", scope: "site:12", allow: ["fleet:read", "fleet:write"]}
  - {<<: *zoe, scope: "site:11"}
`

func TestModelAndTestFilesMeanTheSameInEveryEncoding(t *testing.T) {
	f := newFleet(t)
	windows := func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n") }
	for name, encode := range map[string]func(string) []byte{
		"clean":        func(text string) []byte { return []byte(text) },
		"BOM and CRLF": func(text string) []byte { return []byte(windows(text)) },
		"UTF-16": func(text string) []byte {
			data, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows(text))))
			return data
		},
		"JSON": func(text string) []byte {
			parsed, err := model.Parse("any.yaml", []byte(text))
			must(t, err)
			return parsed.JSON()
		},
	} {
		changes, err := f.apply(t.Context(), string(encode(fleetModel)), model.ApplyOptions{})
		must(t, err)
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, "postern.yaml"), encode(fleetModel), 0o644))
		must(t, os.WriteFile(filepath.Join(dir, "test.yaml"), encode(fleetTestFile), 0o644))
		suite, err := modeltest.Load(filepath.Join(dir, "test.yaml"))
		must(t, err)
		answers, err := suite.Run(t.Context(), f.Owner, f.AppRole)
		must(t, err)
		var allowed []bool
		for _, answer := range answers {
			allowed = append(allowed, answer.Allowed)
		}
		if len(changes) > 0 || !slices.Equal(allowed, []bool{true, true, false, false}) {
			t.Errorf("%s: the model changes %q, and the answers are %+v", name, changes, answers)
		}
	}
}
