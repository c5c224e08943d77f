package yamlfile

import (
	"bytes"
	"encoding/json"
)

type kind int

const (
	scalar kind = iota
	sequence
	mapping
)

// value is a JSON value. The line of a mapping's member is that of its key.
type value struct {
	kind    kind
	line    int
	literal string   // a scalar, as JSON
	items   []*value // the members of a sequence or mapping
	keys    []string // a mapping's key for each item
}

func (v *value) appendJSON(out []byte) []byte {
	if v.kind == scalar {
		return append(out, v.literal...)
	}
	brackets := "[]"
	if v.kind == mapping {
		brackets = "{}"
	}
	out = append(out, brackets[0])
	for i, item := range v.items {
		if i > 0 {
			out = append(out, ',')
		}
		if v.kind == mapping {
			out = append(append(out, quote(v.keys[i])...), ':')
		}
		out = item.appendJSON(out)
	}
	return append(out, brackets[1])
}

// quote leaves < and > alone, so that SQL in a file stays readable.
func quote(text string) string {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // A string always encodes.
	return string(bytes.TrimSpace(out.Bytes()))
}
