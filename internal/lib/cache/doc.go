// Package cache keeps what the client has read for as long as it is known to be true.
//
// A [Store] holds entries, and [Answers] what was worked out from them. A [Feed] polls the
// database for changes, has the stores evict, and only then vouches for what is left. If the
// client may have written since that poll began, the feed polls again before it vouches.
//
// The package knows nothing of what an entry means. Package authz fills the stores.
package cache

import "time"

// Config is an authz.CacheConfig with its defaults filled in.
type Config struct {
	MaxEntries   int
	TTL          time.Duration
	MaxStaleness time.Duration
	PollOnly     bool
}
