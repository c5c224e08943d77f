// Package docstest runs the code and commands in the README and the docs, and follows their links.
package docstest

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

const checkout = "../../.."

// block is a fenced piece of code, with the line of prose that leads up to it.
type block struct{ lead, language, text string }

var fenced = regexp.MustCompile("(?s)([^\n]*)\n\n```(\\w*)\n(.*?\n)```")

func readBlocks(t *testing.T, page string) []block {
	t.Helper()
	var blocks []block
	for _, match := range fenced.FindAllStringSubmatch(readFile(t, filepath.Join(checkout, page)), -1) {
		blocks = append(blocks, block{match[1], match[2], match[3]})
	}
	if fences := regexp.MustCompile("```").FindAllString(readFile(t, filepath.Join(checkout, page)), -1); len(fences) != 2*len(blocks) {
		t.Fatalf("%s has %d fences, but only %d blocks were found", page, len(fences), len(blocks))
	}
	return blocks
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
