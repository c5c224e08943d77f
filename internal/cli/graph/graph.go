// Package graph draws a model: its resources, their parents and links, and where roles come from.
package graph

import (
	"cmp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/cli/document"
)

// Graph is what a diagram shows.
type Graph struct {
	Nodes []Node `json:"nodes"`
	Edges []Edge `json:"edges"`
}

// Node is a box.
type Node struct {
	// ID is the kind and the name, such as "resource:site".
	ID string `json:"id"`
	// Kind is root, resource, assignments_from, members_from or held_by.
	Kind  string `json:"kind"`
	Name  string `json:"name"`
	Table string `json:"table,omitempty"`
	Note  string `json:"note,omitempty"`
}

// Edge is an arrow, in the direction in which access flows.
type Edge struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Kind is parent, link or source.
	Kind  string `json:"kind"`
	Label string `json:"label,omitempty"`
}

const (
	tenant   = "root:tenant"
	platform = "root:platform"
)

// Read makes the graph of a model that is known to be valid.
func Read(model document.Node) Graph {
	g := Graph{Edges: []Edge{}}
	g.add(Node{Kind: "root", Name: "tenant", Table: model.At("tenant", "table").Text()})
	resources := model.At("resources").Mapping()
	for _, name := range resources.Keys() {
		g.addResource(name, resources)
	}
	for _, kind := range []string{"assignments_from", "members_from"} {
		sources := model.At(kind).Mapping()
		for _, name := range sources.Keys() {
			g.addSource(kind, name, sources.Get(name))
		}
	}
	roles := model.At("roles").Mapping()
	for _, role := range roles.Keys() {
		for _, holder := range roles.Get(role).At("held_by").Texts() {
			g.Edges = append(g.Edges, Edge{g.add(Node{Kind: "held_by", Name: holder}), g.platform(), "source", "role " + role})
		}
	}
	return g
}

// add returns the node's id. Adding one twice changes nothing.
func (g *Graph) add(node Node) string {
	node.ID = node.Kind + ":" + node.Name
	if !slices.Contains(g.Nodes, node) {
		g.Nodes = append(g.Nodes, node)
	}
	return node.ID
}

func (g *Graph) platform() string {
	return g.add(Node{Kind: "root", Name: "platform", Note: "all tenants"})
}

func (g *Graph) addResource(name string, all document.Mapping) {
	entry := all.Get(name)
	node := Node{Kind: "resource", Name: name, Table: entry.At("table").Text()}
	if entry.At("narrows").Bool() {
		node.Note = "narrows"
	}
	id := g.add(node)

	hasOtherParent := false
	for _, relation := range []struct{ key, label string }{{"parent", ""}, {"follows", "follows: "}} {
		for _, parent := range entry.At(relation.key).Mapping().Keys() {
			g.Edges = append(g.Edges, Edge{"resource:" + parent, id, "parent", relation.label + entry.At(relation.key, parent).Text()})
			hasOtherParent = parent != name
		}
	}
	isGlobal, column := entry.At("global").Bool(), entry.At("tenant").Text()
	if !hasOtherParent && (!isGlobal || column != "") {
		g.Edges = append(g.Edges, Edge{tenant, id, "parent", column})
	}
	if isGlobal {
		g.Edges = append(g.Edges, Edge{g.platform(), id, "parent", "global"})
	}

	for _, link := range entry.At("through").List() {
		from := "resource:" + link.At("resource").Text()
		if !all.Get(link.At("resource").Text()).Exists() {
			from = tenant
		}
		carried := "all"
		if permissions := link.At("permissions"); permissions.IsList() {
			carried = strings.Join(permissions.Texts(), ", ")
		}
		g.Edges = append(g.Edges, Edge{from, id, "link", cmp.Or(link.At("column").Text(), link.At("via").Text()) + " carries " + carried})
	}
}

func (g *Graph) addSource(kind, name string, entry document.Node) {
	edge := Edge{From: g.add(Node{Kind: kind, Name: name, Table: entry.At("table").Text()}), To: tenant, Kind: "source"}
	for _, resource := range entry.At("scope").Mapping().Keys() {
		edge.To = "resource:" + resource
	}
	switch role := entry.At("role"); {
	case !role.Exists():
		edge.Label = "groups by " + entry.At("group").Text()
	case role.IsMapping():
		edge.Label = "roles by " + cmp.Or(role.At("via").Text(), role.At("column").Text())
	default:
		edge.Label = "role " + role.Text()
	}
	g.Edges = append(g.Edges, edge)
}

// Detail is what a box says beneath its name.
func (n Node) Detail() string {
	return strings.Join(slices.DeleteFunc([]string{n.Table, n.Note}, func(part string) bool { return part == "" }), ", ")
}
