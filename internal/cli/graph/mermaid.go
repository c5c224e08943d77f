package graph

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	brackets = map[string][2]string{
		"root": {"([", "])"}, "resource": {"[", "]"}, "assignments_from": {"[(", ")]"}, "members_from": {"[(", ")]"}, "held_by": {"{{", "}}"},
	}
	arrows = map[string]string{"parent": "-->", "link": "-.->", "source": "==>"}

	notInID = regexp.MustCompile(`[^A-Za-z0-9_]`)
	// Mermaid reads labels as HTML and as Markdown, where an underscore inside a word is only text.
	notInLabel = regexp.MustCompile(`[^\pL\pN_ .,:-]|\b_+|_+\b`)
)

// Mermaid returns the graph as the source of a flowchart.
func (g Graph) Mermaid() string {
	var out strings.Builder
	out.WriteString("flowchart TD\n")
	ids, taken := map[string]string{}, map[string]bool{}
	for _, node := range g.Nodes {
		id := notInID.ReplaceAllString(node.ID, "_")
		for taken[id] {
			id += "_"
		}
		ids[node.ID], taken[id] = id, true
		text := label(node.Name)
		if detail := node.Detail(); detail != "" {
			text += "<br/>" + label(detail)
		}
		fmt.Fprintf(&out, "  %s%s\"%s\"%s\n", id, brackets[node.Kind][0], text, brackets[node.Kind][1])
	}
	for _, edge := range g.Edges {
		arrow := arrows[edge.Kind]
		if edge.Label != "" {
			arrow += `|"` + label(edge.Label) + `"|`
		}
		fmt.Fprintf(&out, "  %s %s %s\n", ids[edge.From], arrow, ids[edge.To])
	}
	return out.String()
}

func label(text string) string {
	return notInLabel.ReplaceAllStringFunc(text, func(match string) string {
		var codes strings.Builder
		for _, r := range match {
			fmt.Fprintf(&codes, "#%d;", r)
		}
		return codes.String()
	})
}
