//go:build full

package production

import (
	"bytes"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/internal/rig/pgserver"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

// nobody runs the servers for root, which they refuse to run as.
const nobody = 65534

func postgresProgram(t *testing.T, name string) string {
	t.Helper()
	path, err := pgserver.Program(t.Context(), name)
	must(t, err)
	return path
}

func unprivileged(path string, args ...string) *exec.Cmd {
	command := exec.Command(path, args...)
	command.Dir = os.TempDir()
	if os.Geteuid() == 0 {
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return command
}

// runPostgres runs one of PostgreSQL's programs, and wants no complaint from it.
func runPostgres(t *testing.T, input []byte, name string, args ...string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	command := unprivileged(postgresProgram(t, name), args...)
	command.Env = []string{"LC_ALL=C", "HOME=/nonexistent"}
	command.Stdin, command.Stderr = bytes.NewReader(input), &complaints
	output, err := command.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%s: %v\n%s", name, err, &complaints)
	}
	return output
}

// serverDir is like t.TempDir, but open to the user who runs the servers.
func serverDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "postern-production-")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	if os.Geteuid() == 0 {
		must(t, os.Chown(dir, nobody, nobody))
	}
	return dir
}

func freePort(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	_, port, err := net.SplitHostPort(listener.Addr().String())
	must(t, err)
	return port
}

// atPort points a URL at another server on this machine.
func atPort(t *testing.T, address, port string) string {
	t.Helper()
	parsed, err := url.Parse(address)
	must(t, err)
	parsed.Host, parsed.RawQuery = "127.0.0.1:"+port, "sslmode=disable"
	return parsed.String()
}

// serve starts a server and waits until address takes connections. The function that it
// returns ends the server with SIGQUIT, which allows it no checkpoint and no farewell.
func serve(t *testing.T, address, path string, args ...string) (crash func()) {
	t.Helper()
	var log bytes.Buffer
	command := unprivileged(path, args...)
	command.Stderr = &log
	must(t, command.Start())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = command.Wait() // It ends by a signal.
	}()
	crash = func() {
		_ = command.Process.Signal(syscall.SIGQUIT) // It may have ended already.
		<-ended
	}
	t.Cleanup(crash)
	eventually(t, path+" takes connections", func() bool {
		select {
		case <-ended:
			t.Fatalf("%s ended:\n%s", path, &log)
		default:
		}
		conn, err := pgx.Connect(t.Context(), address)
		return err == nil && conn.Close(t.Context()) == nil
	})
	return crash
}

// cluster is a durable server that belongs to one test.
type cluster struct {
	dir, port string
	crash     func()
}

func newCluster(t *testing.T) *cluster {
	t.Helper()
	c := &cluster{dir: filepath.Join(serverDir(t), "data"), port: freePort(t)}
	runPostgres(t, nil, "initdb", "--pgdata", c.dir, "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync")
	c.start(t)
	return c
}

func (c *cluster) newStandby(t *testing.T) *cluster {
	t.Helper()
	standby := &cluster{dir: filepath.Join(serverDir(t), "data"), port: freePort(t)}
	runPostgres(t, nil, "pg_basebackup", "--dbname", c.url(), "--pgdata", standby.dir, "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	standby.start(t)
	return standby
}

func (c *cluster) url() string {
	return fmt.Sprintf("postgres://postgres@127.0.0.1:%s/postgres?sslmode=disable", c.port)
}

func (c *cluster) start(t *testing.T) {
	t.Helper()
	c.crash = serve(t, c.url(), postgresProgram(t, "postgres"), "-D", c.dir, "-h", "127.0.0.1", "-p", c.port, "-k", "")
}

func (c *cluster) newFleet(t *testing.T) *fleet {
	t.Helper()
	db, err := (&pgserver.Server{URL: c.url(), Prefix: "fleet_"}).NewDatabase(t.Context())
	must(t, err)
	return fill(t, install(t, db, pgtest.Pool(t, db.OwnerURL), pgtest.Pool(t, db.AppURL)))
}

func install(t *testing.T, db *pgserver.Database, owner, app *pgxpool.Pool) *authztest.DB {
	t.Helper()
	must(t, migrate.Up(t.Context(), owner))
	return &authztest.DB{Owner: owner, App: app, OwnerURL: db.OwnerURL, AppURL: db.AppURL, OwnerRole: db.OwnerRole, AppRole: db.AppRole}
}
