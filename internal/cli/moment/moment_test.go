package moment_test

import (
	"testing"
	"time"

	"github.com/postern-authz/postern/internal/cli/moment"
)

var now = time.Date(2030, 1, 31, 9, 0, 0, 0, time.UTC)

func TestReadsTimesDatesAndOffsets(t *testing.T) {
	for text, want := range map[string]time.Time{
		"2030-01-31T10:00:00+01:00":   now,
		"2030-01-31":                  now.Add(-9 * time.Hour),
		"+90m":                        now.Add(90 * time.Minute),
		"+1h30m":                      now.Add(90 * time.Minute),
		"-2w1d":                       now.AddDate(0, 0, -15),
		"2030-01-31 09:00:00+00":      now,
		"2030-01-31 14:30:00.5+05:30": now.Add(time.Second / 2),
		"-30d":                        now.AddDate(0, 0, -30),
		"+99999d":                     now.AddDate(0, 0, 99999),
	} {
		if got, err := moment.Parse(text, now); err != nil || !got.Equal(want) {
			t.Errorf("%s is %v, want %v: %v", text, got, want, err)
		}
	}
}

func TestRefusesWhatCouldBeMisread(t *testing.T) {
	for _, text := range []string{"", "+", "+30m1h", "2030-01-31 09:00:00", "30d", "01/02/2030", "2030-01-31T09:00:00", "0001-01-01", "+999999d"} {
		if got, err := moment.Parse(text, now); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}
