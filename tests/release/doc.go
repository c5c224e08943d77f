// Package release tests what a release promises: that the API stays, that
// released SQL is never edited, and that every earlier database upgrades.
//
// The records are in testdata. docs/architecture.md says how to rewrite them.
package release
