package draft

import (
	"context"
	"maps"
	"slices"

	"github.com/postern-authz/postern/db"
)

// table is what the system catalog says of a table that is no partition.
type table struct {
	db.DraftTablesRow
	columns []column
	// uniqueKeys has the primary key first.
	uniqueKeys  [][]string
	foreignKeys []foreignKey
	sequences   []db.DraftSequencesRow
}

type column struct {
	name     string
	required bool
	// kind is the type in which Postern compares the column's keys; "" if it cannot hold any.
	kind string
}

type foreignKey struct {
	target                 *table
	columns, targetColumns []string
}

var kindByType = map[string]string{
	"smallint": "bigint", "integer": "bigint", "bigint": "bigint",
	"uuid": "uuid",
	"text": "text", "character varying": "text",
}

func readTables(ctx context.Context, queries *db.Queries) ([]*table, error) {
	rows, err := queries.DraftTables(ctx)
	if err != nil {
		return nil, err
	}
	tables := make([]*table, len(rows))
	byID := make(map[int64]*table, len(rows))
	for i, row := range rows {
		tables[i] = &table{DraftTablesRow: row}
		byID[row.ID] = tables[i]
	}
	ids := slices.Collect(maps.Keys(byID))

	columns, err := queries.DraftColumns(ctx, ids)
	if err != nil {
		return nil, err
	}
	for _, row := range columns {
		t, c := byID[row.TableID], column{name: row.Name, required: row.Required}
		if row.Deterministic {
			c.kind = kindByType[row.BaseType]
		}
		t.columns = append(t.columns, c)
	}

	uniqueKeys, err := queries.DraftUniqueKeys(ctx, ids)
	if err != nil {
		return nil, err
	}
	for _, row := range uniqueKeys {
		t := byID[row.TableID]
		t.uniqueKeys = append(t.uniqueKeys, row.Columns)
	}

	foreignKeys, err := queries.DraftForeignKeys(ctx, ids)
	if err != nil {
		return nil, err
	}
	for _, row := range foreignKeys {
		t := byID[row.TableID]
		t.foreignKeys = append(t.foreignKeys, foreignKey{byID[row.TargetID], row.Columns, row.TargetColumns})
	}

	sequences, err := queries.DraftSequences(ctx, ids)
	if err != nil {
		return nil, err
	}
	for _, row := range sequences {
		t := byID[row.TableID]
		t.sequences = append(t.sequences, row)
	}
	return tables, nil
}

// String spells the table's name as in SQL.
func (t *table) String() string { return t.SqlSchema + "." + t.SqlName }

// column returns the zero column if the table has none of that name.
func (t *table) column(name string) column {
	if i := slices.IndexFunc(t.columns, func(c column) bool { return c.name == name }); i >= 0 {
		return t.columns[i]
	}
	return column{}
}

// columnLike finds a column that can hold keys by the first of the names, however it is spelled.
func (t *table) columnLike(names ...string) string {
	for _, name := range names {
		for _, c := range t.columns {
			if c.kind != "" && fold(c.name) == fold(name) {
				return c.name
			}
		}
	}
	return ""
}

// key finds the column that identifies a row, alone or with the tenant column, if there is one.
func (t *table) key(tenantColumn string) string {
	for _, key := range t.uniqueKeys {
		if len(key) == 2 && slices.Contains(key, tenantColumn) {
			key = []string{key[1-slices.Index(key, tenantColumn)]}
		}
		if len(key) == 1 && t.column(key[0]).kind != "" && t.column(key[0]).required {
			return key[0]
		}
	}
	return ""
}

func (t *table) isUnique(columns ...string) bool {
	return slices.ContainsFunc(t.uniqueKeys, func(key []string) bool {
		return !slices.ContainsFunc(key, func(name string) bool { return !slices.Contains(columns, name) })
	})
}

func (t *table) refersTo(other *table) bool {
	return slices.ContainsFunc(t.foreignKeys, func(k foreignKey) bool { return k.target == other })
}

// obstacle says why no model can name the table; "" if one can.
func (t *table) obstacle() string {
	switch {
	case slices.Contains(migrationTables, t.Name):
		return "it is a migration tool's own"
	case !t.Owned:
		return "another role owns it"
	case t.Inherits:
		return "it takes part in table inheritance"
	case t.Forced:
		return "it forces row-level security on its owner"
	}
	return ""
}

// source returns the column that refers to the target's column; "" if none does.
func (k foreignKey) source(targetColumn string) string {
	if i := slices.Index(k.targetColumns, targetColumn); i >= 0 {
		return k.columns[i]
	}
	return ""
}
