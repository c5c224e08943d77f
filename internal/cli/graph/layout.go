package graph

import (
	"fmt"
	"slices"
)

// The measures of a drawing, in pixels.
const (
	boxWidth  = 156
	boxHeight = 48
	stepX     = boxWidth + 132
	stepY     = boxHeight + 20
	margin    = 8
	bulge     = 72
)

// Drawing is a graph laid out for SVG, as trees that grow to the right.
type Drawing struct {
	Width, Height       int
	BoxWidth, BoxHeight int
	Boxes               []Box
	Lines               []Line
}

// Box is a node with its top left corner.
type Box struct {
	Node
	X, Y int
}

// Line is an edge with its path. One that is a branch of a tree has room for its label, which ends at X and Y.
type Line struct {
	Edge
	Path     string
	IsBranch bool
	X, Y     int
}

type layout struct {
	Graph
	boxes    map[string]Box
	branches map[Edge]bool
	rows     int
}

// Draw lays the graph out. Each node hangs from the first parent that reaches it, and a source from its target.
func (g Graph) Draw() Drawing {
	l := layout{Graph: g, boxes: map[string]Box{}, branches: map[Edge]bool{}}
	for _, kind := range []string{"root", "resource"} {
		for _, node := range g.Nodes {
			if _, placed := l.boxes[node.ID]; !placed && node.Kind == kind {
				l.place(node, 0)
			}
		}
	}
	drawing := Drawing{Height: l.rows*stepY + margin, BoxWidth: boxWidth, BoxHeight: boxHeight}
	for _, node := range g.Nodes {
		drawing.Boxes = append(drawing.Boxes, l.boxes[node.ID])
		drawing.Width = max(drawing.Width, l.boxes[node.ID].X+boxWidth+bulge)
	}
	for _, edge := range g.Edges {
		drawing.Lines = append(drawing.Lines, l.line(edge))
	}
	return drawing
}

func (l *layout) place(node Node, depth int) {
	l.boxes[node.ID] = Box{node, margin + depth*stepX, margin + l.rows*stepY}
	first := l.rows
	for _, edge := range l.Edges {
		near, far := edge.From, edge.To
		if edge.Kind == "source" {
			near, far = far, near
		}
		at := slices.IndexFunc(l.Nodes, func(n Node) bool { return n.ID == far })
		if _, placed := l.boxes[far]; near == node.ID && edge.Kind != "link" && !placed && at >= 0 {
			l.branches[edge] = true
			l.place(l.Nodes[at], depth+1)
		}
	}
	l.rows = max(l.rows, first+1)
}

func (l *layout) line(edge Edge) Line {
	from, to := l.boxes[edge.From], l.boxes[edge.To]
	const middle, fork = boxHeight / 2, boxWidth + 16
	switch {
	case !l.branches[edge]:
		x := max(from.X, to.X) + boxWidth + bulge
		return Line{Edge: edge, Path: fmt.Sprintf("M%d %d C%d %[2]d %[3]d %d %d %[4]d", from.X+boxWidth, from.Y+middle+14, x, to.Y+middle-14, to.X+boxWidth)}
	case edge.Kind == "source":
		return Line{edge, fmt.Sprintf("M%d %d H%d V%d H%d", from.X, from.Y+middle, to.X+fork, to.Y+middle, to.X+boxWidth), true, from.X - 10, from.Y + middle - 6}
	}
	return Line{edge, fmt.Sprintf("M%d %d H%d V%d H%d", from.X+boxWidth, from.Y+middle, from.X+fork, to.Y+middle, to.X), true, to.X - 10, to.Y + middle - 6}
}
