package pgserver

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
)

// installation is a folder of PostgreSQL programs.
type installation struct {
	bin   string
	major int
}

// Package managers keep the server's programs off PATH.
var usualBinDirs = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/usr/libexec/postgresql*",
	"/usr/local/pgsql/bin",
	"/usr/local/opt/postgresql*/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
	`C:\Program Files\PostgreSQL\*\bin`,
}

var versionOutput = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// Program returns the path of a program, such as pg_dump, in the installation
// that [Start] would run if the environment named only a version.
func Program(ctx context.Context, name string) (string, error) {
	major, err := wantedMajor()
	if err != nil {
		return "", err
	}
	if installed, ok := findInstallation(ctx, binDirs(), major); ok {
		if path, ok := findProgram(name, installed.bin); ok {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is missing: install PostgreSQL's server and client programs", name)
}

// binDirs lists the folders that may hold PostgreSQL: the one on PATH, then
// the usual ones, newest first.
func binDirs() []string {
	var dirs []string
	if path, err := exec.LookPath("postgres"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			dirs = append(dirs, filepath.Dir(path))
		}
	}
	for _, pattern := range usualBinDirs {
		matches, _ := filepath.Glob(pattern)
		slices.Reverse(matches)
		dirs = append(dirs, matches...)
	}
	return dirs
}

func findInstallation(ctx context.Context, bins []string, major int) (installation, bool) {
	for _, bin := range bins {
		found, err := installationAt(ctx, bin)
		if err == nil && found.major >= oldestMajor && (major == 0 || found.major == major) {
			return found, true
		}
	}
	return installation{}, false
}

// installationAt accepts an installation's root or its bin folder.
func installationAt(ctx context.Context, dir string) (installation, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return installation{}, err
	}
	initdb, ok := findProgram("initdb", filepath.Join(dir, "bin"), dir)
	if !ok {
		return installation{}, fmt.Errorf("%s holds no PostgreSQL server: initdb is missing", dir)
	}
	bin := filepath.Dir(initdb)
	output, err := exec.CommandContext(ctx, filepath.Join(bin, "postgres"), "--version").CombinedOutput()
	if err != nil {
		return installation{}, fmt.Errorf("run postgres in %s: %w: %s", bin, err, output)
	}
	match := versionOutput.FindSubmatch(output)
	if match == nil {
		return installation{}, fmt.Errorf("postgres in %s reports no version: %q", bin, output)
	}
	major, err := strconv.Atoi(string(match[1]))
	return installation{bin: bin, major: major}, err
}

func findProgram(name string, dirs ...string) (string, bool) {
	for _, dir := range dirs {
		if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return path, true
		}
	}
	return "", false
}
