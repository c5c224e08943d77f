// Package modelcheck finds, with no database, the mistakes in a model that do not
// depend on its tables: unknown keys, values of the wrong shape, and names that
// the model does not declare. The JSON Schema that editors use says what to check.
package modelcheck

import (
	"bytes"
	_ "embed"
	"errors"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/postern-authz/postern/internal/cli/document"
	"github.com/postern-authz/postern/internal/lib/yamlfile"
)

// Schema is the JSON Schema of a model file.
//
//go:embed postern.schema.json
var Schema []byte

// SchemaFile is the name under which a draft expects [Schema] beside it.
const SchemaFile = "postern.schema.json"

// Model is a file that has passed, with what it declares.
type Model struct {
	Root                          document.Node
	Permissions, Roles, Resources []Name
}

// Load reads the file at path, and checks it.
func Load(path string) (*Model, error) {
	file, err := yamlfile.Load(path)
	if err != nil {
		return nil, err
	}
	return Check(file)
}

// Check returns a model, or else its first mistake as a [*yamlfile.Error].
func Check(file *yamlfile.File) (*Model, error) {
	root := document.Root(file)
	sections := root.Mapping()
	if version := sections.Need("version"); version.Key() != "1" {
		version.Fail(`this release reads "version: 1"`)
	}
	model := &Model{root, readPermissions(sections), readRoles(sections), readResources(sections)}
	formats := model.formats()
	if err := root.Err(); err != nil {
		return nil, err
	}
	schema, err := compile(formats)
	if err != nil {
		return nil, err
	}
	instance, err := jsonschema.UnmarshalJSON(bytes.NewReader(file.JSON()))
	if err != nil {
		return nil, err
	}
	err = schema.Validate(instance)
	if invalid, ok := errors.AsType[*jsonschema.ValidationError](err); ok {
		return nil, firstFault(file, invalid)
	}
	return model, err
}

func compile(formats map[string]func(string) error) (*jsonschema.Schema, error) {
	source, err := jsonschema.UnmarshalJSON(bytes.NewReader(Schema))
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	for name, check := range formats {
		compiler.RegisterFormat(&jsonschema.Format{Name: name, Validate: func(value any) error {
			if text, ok := value.(string); ok {
				return check(text)
			}
			return nil
		}})
	}
	if err := compiler.AddResource(schemaURL, source); err != nil {
		return nil, err
	}
	return compiler.Compile(schemaURL)
}

const schemaURL = "urn:postern:model"
