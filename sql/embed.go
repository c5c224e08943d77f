// Package sql embeds Postern's SQL source for package migrate. Its layout is
// not part of the API: use migrate.Export to get files that goose can run.
package sql

import "embed"

// Files holds schema, a folder of goose migrations, and functions, a folder of
// plain SQL files that are applied together in name order.
//
//go:embed schema/*.sql functions/*.sql
var Files embed.FS
