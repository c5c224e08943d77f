package operator

import (
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/screens"
)

const longestValue = 200

type rowsPage struct {
	screens.Frame
	Tables    []db.ProtectedTablesRow
	Refusal   string
	Principal string
	// Level is how far the model binds the table, or "off" if it has no row security.
	Level   string
	Columns []string
	// A nil value is NULL.
	Rows screens.List[[]*string]
}

func (o operator) rows(v *screens.Visit) (page screens.Page, err error) {
	p := rowsPage{Frame: v.Frame("rows", "Rows")}
	if p.Tables, err = o.queries.ProtectedTables(v.Context(), v.Param("resource")); err != nil || v.Param("resource") == "" {
		return p, err
	}
	if err = o.readRows(&p); err != nil {
		p.Principal = ""
		p.Refusal, err = v.Beside(err)
	}
	return p, err
}

// readRows selects with the test that the policies make, since the owner may be unable to take on the app role.
func (o operator) readRows(p *rowsPage) (err error) {
	ctx := p.Context()
	at := slices.IndexFunc(p.Tables, func(table db.ProtectedTablesRow) bool { return table.Name == p.Param("resource") })
	if at < 0 {
		return screens.Invalid("The model has no such table.")
	}
	table := p.Tables[at]
	if p.Principal, err = p.ReadPrincipal("who"); err != nil {
		return err
	}
	tx, err := o.pool.BeginTx(ctx, pgx.TxOptions{AccessMode: pgx.ReadOnly})
	if err != nil {
		return err
	}
	defer tx.Rollback(ctx)
	if err := db.New(tx).ActAs(ctx, db.ActAsParams{Tenant: p.Tenant, Principal: p.Principal}); err != nil {
		return err
	}
	source, order := table.TableName+" t WHERE "+table.Test, "t::text"
	if p.Level = table.Level; table.MaskedView != "" && table.Level == "all" {
		source = table.MaskedView + " t"
	}
	if table.KeyColumn != "" {
		order = pgx.Identifier{"t", table.KeyColumn}.Sanitize()
	}
	query := fmt.Sprintf("SELECT t.* FROM %s ORDER BY %s LIMIT %d OFFSET %d", source, order, screens.PageSize+1, p.Skipped("after"))
	// The test is planned for one caller, so it is not prepared.
	rows, err := tx.Query(ctx, query, pgx.QueryExecModeExec)
	if err != nil {
		return err
	}
	for _, field := range rows.FieldDescriptions() {
		p.Columns = append(p.Columns, field.Name)
	}
	values, err := pgx.CollectRows(rows, asText)
	p.Rows = screens.Counted(p.Visit, "after", values, screens.PageSize)
	return err
}

func asText(row pgx.CollectableRow) ([]*string, error) {
	values := make([]*string, len(row.RawValues()))
	for i, raw := range row.RawValues() {
		if letters := []rune(string(raw)); len(letters) > longestValue {
			values[i] = new(string(letters[:longestValue]) + "…")
		} else if raw != nil {
			values[i] = new(string(raw))
		}
	}
	return values, nil
}
