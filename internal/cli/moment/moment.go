// Package moment reads a time as a person writes it in a flag or a test file.
package moment

import (
	"fmt"
	"regexp"
	"strconv"
	"time"
)

var offset = regexp.MustCompile(`^([+-])(?:(\d{1,3})w)?(?:(\d{1,5})d)?(?:(\d{1,5})h)?(?:(\d{1,5})m)?(?:(\d{1,5})s)?$`)

var unitsInSeconds = []int64{7 * 24 * 3600, 24 * 3600, 3600, 60, 1}

// After RFC 3339 come psql's ways, whose zone has only as many parts as it needs. Each takes a fraction of a second too.
var layouts = []string{time.RFC3339, time.DateOnly, time.DateTime + "Z07", time.DateTime + "Z07:00", time.DateTime + "Z07:00:00"}

// Parse reads an RFC 3339 time, a timestamptz as psql prints it, a date as its
// midnight in UTC, or an offset from now such as +1h30m or -2w. It never returns
// the zero time, which callers take to mean "no limit".
func Parse(text string, now time.Time) (time.Time, error) {
	if parts := offset.FindStringSubmatch(text); len(text) > 1 && parts != nil {
		seconds := now.Unix()
		for i, unit := range unitsInSeconds {
			count, _ := strconv.ParseInt(parts[1]+"0"+parts[2+i], 10, 64) // The pattern admits only numbers.
			seconds += count * unit
		}
		return time.Unix(seconds, 0).UTC(), nil
	}
	for _, layout := range layouts {
		if parsed, err := time.Parse(layout, text); err == nil && !parsed.IsZero() {
			return parsed, nil
		}
	}
	if _, err := time.Parse(time.DateTime, text); err == nil {
		return time.Time{}, fmt.Errorf("%q has no time zone; add one, such as +00", text)
	}
	return time.Time{}, fmt.Errorf("%q is not a time such as 2030-01-31T09:00:00Z, 2030-01-31 09:00:00+00, 2030-01-31, +1h30m or -2w", text)
}
