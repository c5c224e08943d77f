package pgserver

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"
)

// standInDocker puts a script on PATH in place of the docker command, and returns its folder.
func standInDocker(t *testing.T, script string) string {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "docker"), []byte("#!/bin/sh\ncd \"${0%/*}\"\n"+script), 0o755))
	t.Setenv("PATH", dir+string(os.PathListSeparator)+os.Getenv("PATH"))
	t.Setenv("DOCKER_HOST", "")
	return dir
}

func TestAContainerServesUntilItsInputCloses(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	go welcome(listener)
	port := strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
	dir := standInDocker(t, `case $1 in
		run) echo "$@" >running; cat; mv running stopped;;
		port) test -e running && echo 127.0.0.1:`+port+`;;
	esac`)

	server, err := startContainer(t.Context(), 17, map[string]string{"fsync": "off"})
	require.NoError(t, err)
	require.Contains(t, server.URL, "@127.0.0.1:"+port+"/")
	require.NoError(t, server.stop())
	command, err := os.ReadFile(filepath.Join(dir, "stopped"))
	require.NoError(t, err)
	require.Regexp(t, `--rm .* postgres:17-alpine .* -c fsync=off`, string(command))
}

// welcome lets one client log in.
func welcome(listener net.Listener) {
	conn, err := listener.Accept()
	if err != nil {
		return
	}
	defer conn.Close()
	backend := pgproto3.NewBackend(conn, conn)
	_, _ = backend.ReceiveStartupMessage()
	backend.Send(&pgproto3.AuthenticationOk{})
	backend.Send(&pgproto3.ReadyForQuery{TxStatus: 'I'})
	_ = backend.Flush()
	_, _ = backend.Receive()
}

func TestAContainerThatCannotStartSaysWhy(t *testing.T) {
	standInDocker(t, "echo no such image >&2; exit 1")
	require.False(t, dockerAnswers(t.Context()))
	_, err := startContainer(t.Context(), 17, nil)
	require.ErrorContains(t, err, "no such image")
}
