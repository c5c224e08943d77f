//go:build full

package docstest

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheGuideWorksFromTheArchivesOfARelease(t *testing.T) {
	t.Parallel()
	maintainer := newMaintainer(t)
	maintainer.run(t, fmt.Sprintf("make dist VERSION=v1.2.3 PLATFORMS=%s/%s\n", runtime.GOOS, runtime.GOARCH))
	program := fmt.Sprintf("postern_v1.2.3_%s_%s", runtime.GOOS, runtime.GOARCH)
	assert.Equal(t, program+".tar.gz: OK\npostern_v1.2.3_source.tar.gz: OK\n", maintainer.run(t, "cd dist\nsha256sum -c SHA256SUMS\n"))

	user := followGuide(t, "git clone \"$POSTERN_GIT_URL\" postern\ngo install -C postern ./cmd/postern\n", fmt.Sprintf(`
		tar -xzf '%[1]s/postern_v1.2.3_source.tar.gz'
		tar -xzf '%[1]s/%[2]s.tar.gz'
		cp %[2]s/postern "$GOBIN"
	`, maintainer.dir, program))
	assert.Contains(t, user.run(t, "postern version\n"), "postern v1.2.3 (schema ")
}

func TestDistRefusesBadSettingsAndKeepsTheEarlierArchives(t *testing.T) {
	t.Parallel()
	maintainer := newMaintainer(t)
	maintainer.run(t, "mkdir dist\ntouch dist/earlier\n")
	for setting, complaint := range map[string]string{
		"VERSION=1.2":     "must look like v1.2.3",
		"PLATFORMS=linux": `unknown platform "linux"`,
		"PLATFORMS=' '":   "PLATFORMS is blank",
	} {
		assert.Contains(t, maintainer.run(t, "if "+setting+" make dist; then exit 1; fi\n"), complaint)
	}
	require.FileExists(t, filepath.Join(maintainer.dir, "dist/earlier"))
}

func newMaintainer(t *testing.T) shell {
	t.Helper()
	maintainer := shell{dir: publish(t), env: os.Environ()}
	// A git hook, or the make that runs this test, would pass on its own settings.
	maintainer.run(t, "unset $(git rev-parse --local-env-vars) MAKEFLAGS VERSION PLATFORMS\n")
	return maintainer
}
