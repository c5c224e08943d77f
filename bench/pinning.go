package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
)

// onOneCore repeats the short measurements with this process and the server on one core. A round
// trip then wakes no other core, and so hides less of Postern's work.
func (b *bench) onOneCore(ctx context.Context) (err error) {
	superuser, err := b.pool(ctx, b.SuperuserURL, 1)
	if err != nil {
		return err
	}
	postmaster, err := column[string](ctx, superuser, `SELECT split_part(pg_read_file('postmaster.pid'), E'\n', 1)`)
	if err != nil {
		return err
	}
	if name, _ := os.ReadFile("/proc/" + postmaster[0] + "/comm"); !strings.HasPrefix(string(name), "postgres") {
		fmt.Println("\nNothing was measured on one core: that needs Linux, and a server that is not in a container.")
		return nil
	}
	// Connections that open from here on inherit the postmaster's cores.
	pin := func(cores string) error {
		for _, pid := range []string{postmaster[0], strconv.Itoa(os.Getpid())} {
			if output, err := exec.CommandContext(ctx, "taskset", "--all-tasks", "--pid", "--cpu-list", cores, pid).CombinedOutput(); err != nil {
				return fmt.Errorf("taskset: %w: %s", err, output)
			}
		}
		return nil
	}
	defer func() { err = errors.Join(err, pin(fmt.Sprint("0-", runtime.NumCPU()-1))) }()
	if err := pin("0"); err != nil {
		return err
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))

	if err := b.queries(ctx, ", on one core"); err != nil {
		return err
	}
	comparison("Checks and writes, on one core")
	if err := b.hasPermission(ctx); err != nil {
		return err
	}
	return b.singleWrites(ctx)
}
