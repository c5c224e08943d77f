// Package drivers tests Postern under ORMs, and under drivers other than pgx.
// Its node-postgres test needs node and npm.
package drivers

//go:generate go tool ent generate ./ent/schema
