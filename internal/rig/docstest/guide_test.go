//go:build full

package docstest

import (
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/internal/rig/pgtest"
)

var saveAs = regexp.MustCompile("Save (?:it|this) as `(.+)`:$")

func TestTheGuideWorksFromAnEmptyFolder(t *testing.T) {
	t.Parallel()
	user := followGuide(t, "https://git.example.com/postern.git", "file://"+publish(t))
	require.Regexp(t, `^postern \S+ \(schema \d+, go`, user.run(t, "postern version\n"))

	// Production has the guide's tables, and nothing of Postern's.
	production := pgtest.Empty(t)
	for _, b := range readBlocks(t, "docs/guide.md") {
		if strings.HasPrefix(b.text, "CREATE TABLE") {
			_, err := pgtest.Pool(t, production.OwnerURL).Exec(t.Context(), b.text)
			must(t, err)
		}
	}
	user.env = append(user.env, "DATABASE_URL="+production.OwnerURL)
	for _, b := range readBlocks(t, "docs/going-live.md") {
		if b.language == "sh" {
			user.run(t, b.text)
		}
	}
	require.Regexp(t, `(?m)documents .*all$`, user.run(t, "postern enforce\n"))
}

// followGuide goes block by block, with its own text in place of one piece of the
// guide's: sh is run, sql is executed, a block is saved if its lead says so, other Go
// must be the tracker's, and the rest must be in the output of the commands before it.
func followGuide(t *testing.T, piece, own string) shell {
	t.Helper()
	require.Contains(t, readFile(t, filepath.Join(checkout, "docs/guide.md")), piece)
	db := pgtest.Empty(t)
	appRole := db.Name + "_docs"
	appURL, err := url.Parse(db.AppURL)
	must(t, err)
	appURL.User = url.UserPassword(appRole, "secret")
	ownValues := strings.NewReplacer(
		piece, own,
		"postgres://docs_owner:secret@localhost/docs", db.OwnerURL,
		"postgres://docs_app:secret@localhost/docs", appURL.String(),
		"docs_app", appRole)

	bin := t.TempDir()
	user := shell{dir: t.TempDir(), env: append(os.Environ(),
		"GOBIN="+bin, "GOWORK=off", "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"))}
	var output string
	for _, b := range readBlocks(t, "docs/guide.md") {
		text := ownValues.Replace(b.text)
		switch file := saveAs.FindStringSubmatch(b.lead); {
		case file != nil:
			must(t, os.WriteFile(filepath.Join(user.dir, file[1]), []byte(text), 0o600))
		case b.language == "sh":
			output = user.run(t, text)
		case b.language == "sql":
			role := db.OwnerURL
			if strings.HasPrefix(text, "CREATE ROLE") {
				role = db.SuperuserURL
			}
			_, err := pgtest.Pool(t, role).Exec(t.Context(), text)
			must(t, err)
		case b.language == "go":
			require.Contains(t, strings.ReplaceAll(readFile(t, filepath.Join(checkout, "examples/tracker/postern.go")), "\n\t", "\n"), text)
		case b.language != "text" && b.language != "yaml":
			t.Fatalf("nothing checks this block:\n%s", text)
		case !strings.Contains(output, text):
			t.Fatalf("the guide shows:\n%s\nbut the output is:\n%s", text, output)
		}
	}
	if output == "" {
		t.Fatal("the guide ran no command")
	}
	return user
}

// publish commits the working tree's sources to a new repository, so that the
// guide is tried on what is about to be committed, and without the checkout.
func publish(t *testing.T) string {
	t.Helper()
	repository := t.TempDir()
	for _, dir := range []string{"authz", "cmd", "db", "examples", "internal", "scripts", "sql"} {
		must(t, os.CopyFS(filepath.Join(repository, dir), os.DirFS(filepath.Join(checkout, dir))))
	}
	for _, file := range []string{"go.mod", "go.sum", "LICENSE", "Makefile", ".gitignore"} {
		must(t, os.WriteFile(filepath.Join(repository, file), []byte(readFile(t, filepath.Join(checkout, file))), 0o600))
	}
	// Under a git hook, GIT_DIR and its kin would point these commands at the checkout.
	author := shell{dir: repository, env: []string{"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_GLOBAL=" + os.DevNull}}
	author.run(t, "git init -q\ngit add .\ngit -c user.name=Test -c user.email=test@example.com commit -qm Sources\n")
	return repository
}

// shell keeps its folder and exported variables from one script to the next.
type shell struct {
	dir string
	env []string
}

func (s *shell) run(t *testing.T, script string) string {
	t.Helper()
	state := filepath.Join(t.TempDir(), "state")
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script+`env -0 > "$0"`, state)
	cmd.Dir, cmd.Env = s.dir, s.env
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s\n%v\n%s", script, err, output)
	}
	s.env = strings.Split(strings.TrimSuffix(readFile(t, state), "\x00"), "\x00")
	for _, variable := range s.env {
		if dir, ok := strings.CutPrefix(variable, "PWD="); ok {
			s.dir = dir
		}
	}
	return string(output)
}
