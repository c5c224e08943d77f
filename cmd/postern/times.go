package main

import (
	"time"

	"github.com/postern-authz/postern/internal/cli/moment"
)

const timeHelp = `A time is written as 2030-01-31T09:00:00Z, as psql prints it, as 2030-01-31
(midnight, UTC), or from now, as +1h30m, +2w or -30d.`

// timeFlag is a flag whose value is zero until it is set.
type timeFlag struct{ time.Time }

func (f *timeFlag) Set(text string) (err error) {
	f.Time, err = moment.Parse(text, time.Now())
	return err
}

func (f *timeFlag) String() string { return showTime(f.Time) }

func (f *timeFlag) Type() string { return "time" }

func showTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}
