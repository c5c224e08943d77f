//go:build vendored

package pgserver

// No build sets this file's tag. The import makes go mod vendor copy the program that buildSupervisor builds.
import _ "github.com/fergusstrange/embedded-postgres/v2/cmd/embedded-postgres"
