// Package version holds the version numbers that several packages share.
package version

// Schema is the version of the SQL that this build installs, and the goose
// version of the migration that holds all of sql/functions. It is above every
// file in sql/schema. A release that changes any SQL numbers its new schema
// files above the old value, then raises this above them.
const Schema = 12
