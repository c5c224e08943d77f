// Package yamlfile reads a YAML or JSON file as JSON, and remembers the line
// that each value came from. It refuses whatever could be read in two ways.
package yamlfile

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
)

// The limits on a file. Those on values and text count each alias in full.
const (
	MaxFileBytes = 2 << 20
	MaxTextBytes = 8 << 20
	MaxValues    = 500_000
	MaxDepth     = 100
)

// File is a document that has been read.
type File struct {
	// Name is what errors call the file.
	Name string
	root *value
}

// Error is a fault in a file. Line is 0 for a fault of the whole file.
type Error struct {
	File  string
	Line  int
	Cause string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.File + ": " + e.Cause
	}
	return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Cause)
}

func faultAt(line int, format string, args ...any) *Error {
	return &Error{Line: line, Cause: fmt.Sprintf(format, args...)}
}

// Load reads and parses the file at path.
func Load(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxFileBytes+1))
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse reads one document, whose top level must be a mapping. Its error is an
// [*Error].
func Parse(name string, data []byte) (*File, error) {
	root, fault := parse(data)
	if fault != nil {
		fault.File = name
		return nil, fault
	}
	return &File{Name: name, root: root}, nil
}

func parse(data []byte) (*value, *Error) {
	if len(data) > MaxFileBytes {
		return nil, faultAt(0, "the file is larger than the limit of %d MiB", MaxFileBytes>>20)
	}
	text, fault := decodeText(data)
	if fault != nil {
		return nil, fault
	}
	node, fault := parseSyntax(text)
	if fault != nil {
		return nil, fault
	}
	root, fault := new(expander).expand(node)
	if fault != nil {
		return nil, fault
	}
	if root.kind != mapping {
		return nil, faultAt(root.line, `the top level must be a mapping of "key: value" pairs`)
	}
	return root, nil
}

// JSON returns the document with its aliases and merges written out, and its
// keys in the file's order.
func (f *File) JSON() []byte {
	return f.root.appendJSON(nil)
}

// Line returns the line of the value at a JSON pointer, such as
// /roles/viewer/permissions/0, or else of its nearest ancestor that exists.
func (f *File) Line(pointer string) int {
	at := f.root
	for _, token := range strings.Split(pointer, "/")[1:] {
		index := -1
		switch at.kind {
		case mapping:
			index = slices.Index(at.keys, pointerEscapes.Replace(token))
		case sequence:
			if number, err := strconv.Atoi(token); err == nil {
				index = number
			}
		case scalar:
		}
		if index < 0 || index >= len(at.items) {
			break
		}
		at = at.items[index]
	}
	return at.line
}

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")
