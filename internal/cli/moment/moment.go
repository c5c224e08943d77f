// Package moment reads a time as a person writes it in a flag or a test file.
package moment

import (
	"fmt"
	"regexp"
	"strconv"
	"time"
)

// Six digits of days could overflow a Duration.
var offset = regexp.MustCompile(`^([+-]\d{1,5})([smhd])$`)

var units = map[string]time.Duration{"s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour}

// Parse reads an RFC 3339 time, a date as its midnight in UTC, or an offset from
// now such as +12h or -30d. It never returns the zero time, which callers take
// to mean "no limit".
func Parse(text string, now time.Time) (time.Time, error) {
	if parts := offset.FindStringSubmatch(text); parts != nil {
		count, _ := strconv.Atoi(parts[1]) // The pattern admits only numbers.
		return now.Add(time.Duration(count) * units[parts[2]]).UTC().Truncate(time.Second), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if parsed, err := time.Parse(layout, text); err == nil && !parsed.IsZero() {
			return parsed, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a time such as 2030-01-31T09:00:00Z, 2030-01-31, +12h or -30d", text)
}
