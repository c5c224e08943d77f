package main

import (
	"context"
	"net/url"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/lib/version"
)

func TestMistakenCommandLinesExitTwo(t *testing.T) {
	t.Parallel()
	for message, args := range map[string][]string{
		`unknown command "chek"`:  {"chek"},
		`did you mean "status"?`:  {"migrate", "statsu"},
		"a subcommand is missing": {"role"},
		"unknown flag: --as":      {"migrate", "--as", "user:a"},
		"PERMISSION is missing":   {"check", "1", "user:a"},
		"PRINCIPAL is missing":    {"permissions", "1"},
		"too many arguments":      {"assign", "--platform", "1", "user:a", "viewer", "site:1"},
		"too few arguments":       {"apply"},
		"SCOPE is empty":          {"assign", "1", "user:a", "admin", ""},
		"--as is empty":           {"assign", "1", "user:a", "admin", "--as="},
		"--database-url is empty": {"migrate", "down", "--yes", "--database-url="},
		"is not a time":           {"assign", "1", "user:a", "admin", "--expires-at", "01/02/2030"},
		"[before] is required":    {"audit", "prune"},
		"[dry-run sql] were all":  {"apply", "x.yaml", "--sql", "--dry-run"},
		"no such file":            {"apply", "missing.yaml"},
		"is negative":             {"apply", "x.yaml", "--lock-timeout=-1s"},
	} {
		if r := postern(t, "", args...).want(exitError, message); r.stdout != "" {
			t.Errorf("%q wrote to standard output: %s", args, r.stdout)
		}
	}
}

func TestConnectionComesFromTheFlagThenTheURLThenLibpqVariables(t *testing.T) {
	db := authztest.New(t)
	config, err := pgx.ParseConfig(db.OwnerURL)
	if err != nil {
		t.Fatal(err)
	}
	for name, value := range map[string]string{
		"DATABASE_URL": "", "PGHOST": config.Host, "PGPORT": strconv.Itoa(int(config.Port)),
		"PGUSER": config.User, "PGPASSWORD": config.Password, "PGDATABASE": config.Database,
	} {
		t.Setenv(name, value)
	}
	postern(t, "", "migrate", "status").want(exitYes)
	t.Setenv("DATABASE_URL", "dbname=absent")
	postern(t, "", "migrate", "status").want(exitError, `"absent" does not exist`)
	postern(t, db.OwnerURL, "migrate", "status").want(exitYes)
}

func TestPasswordsAreNeverPrinted(t *testing.T) {
	t.Parallel()
	server, err := url.Parse(authztest.New(t).OwnerURL)
	if err != nil {
		t.Fatal(err)
	}
	good := "postgres://absent:hunter2@" + server.Host + "/absent"
	for _, args := range [][]string{
		{"migrate", "--database-url", good},
		{"migrate", "--database-url", good + "?sslmode=bogus"},
		{"migrate", "--database-url", "postgres://absent:hunter2%zz@" + server.Host},
		{"migrate", "--database-url", "postgres://" + server.Host + "/hunter2@db"},
		{"migrate", "--database-url", "password='hunter2"},
		{"migrate", good},
		{"apply", good},
		{good},
		{"user=a password=hunter2"},
	} {
		if r := postern(t, "", args...).want(exitError); strings.Contains(r.stdout+r.stderr, "hunter2") {
			t.Errorf("%q printed the password: %s", args, r.stderr)
		}
	}
}

func TestStoredControlCharactersAreEscaped(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	const principal = "user:é\x1b[2J\n\u009b\u202e"
	for _, r := range []result{
		f.owner("assign", "1", principal, "viewer").want(exitYes),
		f.owner("assignments", "1").want(exitYes),
		f.owner("who-can", "1", "site:read").want(exitYes),
		f.owner("explain", "1", principal, "site:read").want(exitYes),
	} {
		r.want(exitYes, `user:é\x1b[2J\n\u009b\u202e`)
	}
	asJSON := f.owner("assignments", "1", "--principal", principal, "--json").want(exitYes)
	if got := decode[[]authz.Assignment](asJSON); len(got) != 1 || got[0].Principal != principal {
		t.Errorf("JSON changed the text: %+v", got)
	}
	for _, r := range []result{asJSON, f.owner("audit", "list", "1").want(exitYes), f.owner("role", "delete", "1", principal).want(exitError)} {
		if strings.ContainsAny(r.stdout+r.stderr, "\x1b\u009b\u202e") {
			t.Errorf("%q printed a control character: %q", r.args, r.stdout+r.stderr)
		}
	}
}

func TestInterruptionIsAnError(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var out strings.Builder
	if code := run(ctx, []string{"migrate", "--database-url", db.OwnerURL}, &out, &out); code != exitError || out.String() != "postern: interrupted\n" {
		t.Errorf("exit %d: %s", code, &out)
	}
}

func TestVersionNamesTheSchema(t *testing.T) {
	t.Parallel()
	postern(t, "", "version").want(exitYes, "postern "+version.Release())
	if got := decode[versions](postern(t, "", "version", "--json").want(exitYes)); got.Schema != version.Schema {
		t.Errorf("got %+v", got)
	}
}

func TestCompletionOffersPermissionsAndRoles(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.owner("role", "create", "1", "mechanic").want(exitYes)
	complete := func(url string, args ...string) result {
		return postern(t, "", append([]string{cobra.ShellCompRequestCmd, args[0], "--database-url=" + url}, args[1:]...)...)
	}
	complete(f.AppURL, "check", "1", "user:a", "").want(exitYes, "miner:reboot\tRestart a miner\n")
	complete(f.OwnerURL, "role", "update", "1", "mechanic", "site:read", "").want(exitYes, "miner:read\n")
	complete(f.OwnerURL, "assign", "1", "user:a", "").want(exitYes, "mechanic\n", "viewer\n")
	complete(f.AppURL, "assign", "1", "user:a", "").want(exitYes, "viewer\n")
	complete(f.OwnerURL, "assign", "--platform", "user:a", "").want(exitYes, "viewer\n")
	if r := complete("not a URL", "check", "1", "user:a", "").want(exitYes); r.stdout != ":4\n" {
		t.Errorf("with no database: %q", r.stdout)
	}
	postern(t, "", "completion", "bash").want(exitYes, "__start_postern")
}

func TestTheReferenceListsEveryCommandAndFlag(t *testing.T) {
	t.Parallel()
	reference, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		var wanted []string
		if !cmd.HasSubCommands() {
			wanted = append(wanted, "`"+strings.TrimPrefix(cmd.Parent().CommandPath()+" "+cmd.Use, "postern "))
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { wanted = append(wanted, "--"+flag.Name) })
		for _, text := range wanted {
			if !strings.Contains(string(reference), text) {
				t.Errorf("docs/cli.md lacks %s of %s", text, cmd.CommandPath())
			}
		}
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(newRootCommand(&app{}))
}
