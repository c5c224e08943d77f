package version

import "runtime/debug"

// release is set by a build that has no module version, with
// -ldflags "-X github.com/postern-authz/postern/internal/lib/version.release=v1.2.3".
var release string

// Release returns the version of the running program, or "devel".
func Release() string {
	if release != "" {
		return release
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" && build.Main.Version != "(devel)" {
		return build.Main.Version
	}
	return "devel"
}
