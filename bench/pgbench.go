package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

var scriptLatency = regexp.MustCompile(`- latency average = ([0-9.]+) ms`)

// pgbench measures a caller with no Go client: act_as and the query in one pipeline.
func (b *bench) pgbench(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "postern-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	_, _, err = b.grid("Plain act_as from pgbench", func(q query) ([][]time.Duration, error) {
		baselines, err := b.baselines(ctx, q)
		if err != nil {
			return nil, err
		}
		pairs := make([][]time.Duration, len(b.callers))
		for i, c := range b.callers {
			w := baselines[i].where
			// pgbench would take a colon before a name for a variable, even in a literal.
			principal := strings.Replace(c.identity.Principal, ":", `\072`, 1)
			protected := fmt.Sprintf("\\startpipeline\nSELECT authz.act_as('1', E'%s', '%s');\n%s;\n\\endpipeline\n",
				principal, c.identity.Credential, inline(q.plain(), c.visible[0]))
			byHand := inline(q.byHand(w), append(append([]any{1}, w.args...), c.visible[0])...)
			if pairs[i], err = b.runPgbench(ctx, dir, protected, byHand); err != nil {
				return nil, err
			}
		}
		return pairs, nil
	})
	return err
}

// runPgbench mixes the scripts at random on one connection, and returns the mean latency of each.
func (b *bench) runPgbench(ctx context.Context, dir string, scripts ...string) ([]time.Duration, error) {
	args := []string{"--no-vacuum", "--protocol=prepared", "--time=2", "--random-seed=1"}
	for i, script := range scripts {
		path := filepath.Join(dir, fmt.Sprint(i, ".sql"))
		if err := os.WriteFile(path, []byte(script), 0o600); err != nil {
			return nil, err
		}
		args = append(args, "--file="+path)
	}
	output, err := exec.CommandContext(ctx, "pgbench", append(args, b.AppURL)...).CombinedOutput()
	found := scriptLatency.FindAllStringSubmatch(string(output), -1)
	if err != nil || len(found) != len(scripts) {
		return nil, fmt.Errorf("pgbench: %w\n%s", cmp.Or(err, errors.New("a latency is missing")), output)
	}
	latencies := make([]time.Duration, len(found))
	for i, match := range found {
		if latencies[i], err = time.ParseDuration(match[1] + "ms"); err != nil {
			return nil, err
		}
	}
	return latencies, nil
}

// inline writes this benchmark's own arguments into a query.
func inline(sql string, args ...any) string {
	for i, arg := range args {
		literal := strings.NewReplacer("[", "{", "]", "}", " ", ",").Replace(fmt.Sprint(arg))
		if text, isText := arg.(string); isText {
			literal = text
		}
		sql = strings.ReplaceAll(sql, fmt.Sprint("$", i+1), "'"+literal+"'")
	}
	return sql
}
