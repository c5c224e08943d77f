package pgtest

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/rig/pgserver"
)

func TestProcessThatDiesLeavesNoDatabaseOrRole(t *testing.T) {
	const envDie = "POSTERN_TEST_DIE"
	if os.Getenv(envDie) != "" {
		fmt.Printf("made %s\n", Empty(t).Name)
		os.Exit(3)
	}

	url := SuperuserURL(t, Empty(t).AppURL)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), envDie+"=1", pgserver.EnvURL+"="+url, pgserver.EnvDir+"=")
	output, _ := child.CombinedOutput()
	made := regexp.MustCompile(`made (\w+)`).FindSubmatch(output)
	if made == nil {
		t.Fatalf("the process made no database:\n%s", output)
	}

	pool := Pool(t, url)
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		var left bool
		err := pool.QueryRow(t.Context(), `
			SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1::text)
			    OR EXISTS (SELECT FROM pg_roles WHERE starts_with(rolname, $1::text))`, string(made[1])).Scan(&left)
		if err != nil {
			t.Fatal(err)
		}
		if !left {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s or its roles are still there", made[1])
		}
	}
}
