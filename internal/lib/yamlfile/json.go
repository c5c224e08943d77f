package yamlfile

import (
	"encoding/json"
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"
)

// jsonParser turns valid JSON into YAML nodes. The YAML parser would refuse
// some of it: surrogate pairs, a tab before the first bracket, long keys.
type jsonParser struct {
	decoder *json.Decoder
	text    string
	offset  int64
	line    int
}

func parseJSON(text string) (*yaml.Node, *Error) {
	parser := jsonParser{decoder: json.NewDecoder(strings.NewReader(text)), text: text, line: 1}
	parser.decoder.UseNumber()
	return parser.node()
}

func (p *jsonParser) node() (*yaml.Node, *Error) {
	token, fault := p.token()
	if fault != nil {
		return nil, fault
	}
	node := &yaml.Node{Kind: yaml.ScalarNode, Line: p.line, Value: fmt.Sprint(token)}
	switch token.(type) {
	case json.Delim:
		return node, p.fill(node)
	case string:
		node.Tag = "!!str"
	case json.Number:
		node.Tag = "!!float"
	case bool:
		node.Tag = "!!bool"
	default:
		node.Tag = "!!null"
	}
	return node, nil
}

// fill reads the members and the closing bracket of an array or object.
func (p *jsonParser) fill(node *yaml.Node) *Error {
	node.Kind = yaml.SequenceNode
	if node.Value == "{" {
		node.Kind = yaml.MappingNode
	}
	for p.decoder.More() {
		member, fault := p.node()
		if fault != nil {
			return fault
		}
		node.Content = append(node.Content, member)
	}
	_, fault := p.token()
	return fault
}

func (p *jsonParser) token() (json.Token, *Error) {
	token, err := p.decoder.Token()
	if err != nil {
		return nil, faultAt(p.line, "invalid JSON: %v", err)
	}
	source := p.text[p.offset:p.decoder.InputOffset()]
	p.offset = p.decoder.InputOffset()
	p.line += strings.Count(source, "\n")

	// encoding/json silently turns half a surrogate pair into U+FFFD.
	if text, ok := token.(string); ok && strings.Contains(text, "\ufffd") {
		written := strings.Count(source, "\ufffd") + strings.Count(strings.ToLower(source), `\ufffd`)
		if strings.Count(text, "\ufffd") > written {
			return nil, faultAt(p.line, `a \u escape is half of a surrogate pair`)
		}
	}
	return token, nil
}
