package operator

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/cli/document"
	"github.com/postern-authz/postern/internal/cli/graph"
	"github.com/postern-authz/postern/internal/lib/yamlfile"
	"github.com/postern-authz/postern/internal/ui/screens"
)

func (o operator) tenants(v *screens.Visit) (screens.Page, error) {
	keys, err := o.queries.PageOfTenants(v.Context(), db.PageOfTenantsParams{After: v.Param("after"), Search: v.Typed("q"), PageSize: screens.PageSize + 1})
	return struct {
		screens.Frame
		Tenants screens.List[string]
	}{v.Frame("tenants", "Tenants"), screens.Paged(v, "after", keys, func(key string) string { return key })}, err
}

func (o operator) graph(ctx context.Context) (graph.Graph, error) {
	text, err := o.queries.AppliedModel(ctx)
	if errors.Is(err, pgx.ErrNoRows) {
		return graph.Graph{}, errors.New(`no model is applied; run "postern apply" first`)
	} else if err != nil {
		return graph.Graph{}, err
	}
	file, err := yamlfile.Parse("the applied model", []byte(text))
	if err != nil {
		return graph.Graph{}, err
	}
	return graph.Read(document.Root(file)), nil
}

func (o operator) model(v *screens.Visit) (screens.Page, error) {
	g, err := o.graph(v.Context())
	return struct {
		screens.Frame
		Drawing graph.Drawing
		Mermaid string
	}{v.Frame("model", "Model"), g.Draw(), g.Mermaid()}, err
}

func (o operator) doctor(v *screens.Visit) (screens.Page, error) {
	findings, err := authz.NewAdmin(o.pool).Doctor(v.Context())
	return struct {
		screens.Frame
		Findings screens.List[authz.Finding]
	}{v.Frame("doctor", "Doctor"), pageOf(v, findings)}, err
}

func (o operator) enforcement(v *screens.Visit) (screens.Page, error) {
	levels, err := o.queries.Enforcement(v.Context())
	if err != nil {
		return nil, err
	}
	tables := map[string][]string{}
	for _, table := range levels {
		tables[table.Level] = append(tables[table.Level], table.TableName)
	}
	findings, err := o.queries.Rehearsal(v.Context())
	return struct {
		screens.Frame
		// Tables has the names at each level.
		Tables   map[string][]string
		Findings screens.List[db.RehearsalRow]
	}{v.Frame("enforcement", "Enforcement"), tables, pageOf(v, findings)}, err
}

// pageOf cuts the page that is asked for out of a whole list.
func pageOf[T any](v *screens.Visit, rows []T) screens.List[T] {
	return screens.Counted(v, "after", rows[min(v.Skipped("after"), len(rows)):], screens.PageSize)
}
