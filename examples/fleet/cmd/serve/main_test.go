package main

import (
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// session splits the console blocks of a page into their commands and their output.
func session(t *testing.T, page string) (script, output string) {
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllSubmatch(text, -1) {
		for line := range strings.Lines(string(block[1])) {
			if command, ok := strings.CutPrefix(line, "$ "); ok {
				script += command
			} else {
				output += line
			}
		}
	}
	return script, output
}

// greeted reports that the server has printed its greeting.
type greeted chan struct{}

func (written greeted) Write(text []byte) (int, error) {
	if strings.HasPrefix(string(text), "Fleet is at") {
		close(written)
	}
	return len(text), nil
}

func TestTheCurlLinesInTheDocsWorkAsPrinted(t *testing.T) {
	t.Parallel()
	script, want := session(t, "../../README.md")
	require.Contains(t, script, "curl")

	dir := t.TempDir()
	keysFile := filepath.Join(dir, "bin", "fleet.env")
	ctx, stop := context.WithCancel(t.Context())
	ready, ended := make(greeted), make(chan error, 1)
	go func() { ended <- run(ctx, 0, keysFile, ready) }()
	select {
	case <-ready:
	case err := <-ended:
		t.Fatal(err)
	}

	shell := exec.CommandContext(ctx, "sh", "-c", script)
	shell.Dir, shell.Env = dir, []string{"PATH=" + os.Getenv("PATH")}
	got, err := shell.CombinedOutput()
	assert.NoError(t, err)
	assert.Equal(t, want, string(got))

	shell = exec.CommandContext(ctx, "sh", "-c", `. bin/fleet.env; curl -sL $FLEET/console; curl -sL -b '' -d user=ana $FLEET/login`)
	shell.Dir = dir
	got, err = shell.CombinedOutput()
	assert.NoError(t, err)
	assert.Regexp(t, `(?s)Open the console as.*<h1>People</h1>.*Bergen`, string(got))

	stop()
	require.NoError(t, <-ended)
	assert.NoFileExists(t, keysFile)
}

func TestShutdownLetsARequestFinish(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	closing := &closeSignal{Listener: listener, closed: make(chan struct{})}
	ended := make(chan error, 1)
	go func() {
		ended <- serve(ctx, closing, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			stop()
			<-closing.closed
			select {
			case <-time.After(100 * time.Millisecond):
				_, _ = io.WriteString(w, "finished")
			case <-r.Context().Done():
			}
		}))
	}()

	response, err := http.Get("http://" + listener.Addr().String())
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	assert.Equal(t, "finished", string(body))
	assert.NoError(t, <-ended)
}

type closeSignal struct {
	net.Listener
	closed chan struct{}
}

func (l *closeSignal) Close() error {
	close(l.closed)
	return l.Listener.Close()
}
