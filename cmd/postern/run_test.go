package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// result is what one run of the program left behind.
type result struct {
	t              *testing.T
	args           []string
	code           int
	stdout, stderr string
}

// postern runs a command line in this process, on the database at url, if any.
func postern(t *testing.T, url string, args ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	line := args
	if url != "" {
		line = append([]string{"--database-url=" + url}, args...)
	}
	code := run(t.Context(), line, &stdout, &stderr)
	return result{t: t, args: args, code: code, stdout: stdout.String(), stderr: stderr.String()}
}

// want stops the test unless the exit code is code and the output has each text.
func (r result) want(code int, texts ...string) result {
	r.t.Helper()
	if r.code != code {
		r.t.Fatalf("%q exited with %d, want %d\n%s%s", r.args, r.code, code, r.stdout, r.stderr)
	}
	for _, text := range texts {
		if !strings.Contains(r.stdout+r.stderr, text) {
			r.t.Fatalf("%q did not print %q\n%s%s", r.args, text, r.stdout, r.stderr)
		}
	}
	return r
}

// decode reads the output of --json.
func decode[T any](r result) T {
	r.t.Helper()
	var value T
	if err := json.Unmarshal([]byte(r.stdout), &value); err != nil {
		r.t.Fatalf("%q printed no JSON: %v\n%s%s", r.args, err, r.stdout, r.stderr)
	}
	return value
}

// tempFile writes a file that lasts as long as the test, and returns its path.
func tempFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
