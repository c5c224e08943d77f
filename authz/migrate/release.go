package migrate

import (
	"bytes"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/pressly/goose/v3"

	"github.com/postern-authz/postern/internal/lib/version"
	"github.com/postern-authz/postern/sql"
)

// release is the SQL of one version of Postern.
type release struct {
	version int64
	source  fs.FS
}

var current = release{version: version.Schema, source: sql.Files}

// migration is one goose file.
type migration struct {
	version int64
	name    string
	text    []byte
}

// functionsMigration wraps all the function files, and the version's own schema file,
// so that old functions never meet new tables. Its check of the version guards
// exported copies, which run without Up. Its Down may follow that of a later
// release, which leaves nothing to uninstall.
const functionsMigration = `-- Postern's functions, version %[1]d.

-- +goose Up
-- +goose StatementBegin
DO $$
DECLARE
    v_installed integer := (SELECT version FROM authz.installation FOR UPDATE);
BEGIN
    IF v_installed > %[1]d THEN
        RAISE EXCEPTION 'this database has version %% of Postern''s functions, which version %[1]d must not replace', v_installed
            USING ERRCODE = 'object_not_in_prerequisite_state';
    END IF;
END
$$;
-- +goose StatementEnd
%[2]s
SELECT authz._finish_install(%[1]d);

-- +goose Down
-- +goose StatementBegin
DO $$
BEGIN
    IF to_regprocedure('authz._uninstall()') IS NOT NULL THEN
        PERFORM authz._uninstall();
    END IF;
    UPDATE authz.installation SET version = 0;
END
$$;
-- +goose StatementEnd
%[3]s`

// migrations returns the schema files in order, then the functions as one.
func (r release) migrations() ([]migration, error) {
	paths, err := fs.Glob(r.source, "schema/*.sql")
	if err != nil {
		return nil, err
	}
	var all []migration
	var own string
	for _, file := range paths {
		number, err := goose.NumericComponent(file)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		if number > r.version {
			return nil, fmt.Errorf("%s is numbered above the schema version, %d", file, r.version)
		}
		text, err := fs.ReadFile(r.source, file)
		if err != nil {
			return nil, err
		}
		// Only ASCII suits every encoding, and a released file has an ellipsis in a comment.
		text = bytes.ReplaceAll(text, []byte("…"), []byte("..."))
		if number == r.version {
			own = string(text)
		} else {
			all = append(all, migration{version: number, name: path.Base(file), text: text})
		}
	}
	functions, err := r.functions(own)
	if err != nil {
		return nil, err
	}
	return append(all, functions), nil
}

func (r release) functions(schema string) (migration, error) {
	paths, err := sql.Functions(r.source)
	if err != nil {
		return migration{}, err
	}
	_, schema, _ = strings.Cut(schema, "-- +goose Up")
	up, down, _ := strings.Cut(schema, "-- +goose Down")
	var body strings.Builder
	body.WriteString(up)
	for _, file := range paths {
		text, err := fs.ReadFile(r.source, file)
		if err != nil {
			return migration{}, err
		}
		fmt.Fprintf(&body, "\n-- %s\n-- +goose StatementBegin\n%s\n-- +goose StatementEnd\n", file, strings.TrimSpace(string(text)))
	}
	return migration{
		version: r.version,
		name:    fmt.Sprintf("%05d_functions.sql", r.version),
		text:    fmt.Appendf(nil, functionsMigration, r.version, body.String(), down),
	}, nil
}
