package modelcheck

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/internal/lib/yamlfile"
)

// Placed puts the name of a model's file before an error that the database gave about it, and the line if it names a place.
func Placed(file *yamlfile.File, err error) error {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		if pointer, placed := strings.CutPrefix(refusal.Detail, "At "); placed {
			refusal.Detail = ""
			return fmt.Errorf("%s:%d: %w", file.Name, file.Line(pointer), refusal)
		}
	}
	return fmt.Errorf("%s: %w", file.Name, err)
}
