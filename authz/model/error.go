package model

import (
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/internal/lib/yamlfile"
)

var (
	// ErrInvalid means that the model has a mistake, or does not fit the tables.
	ErrInvalid = errors.New("invalid model")
	// ErrInUse means that the model drops a role or resource that is in use.
	ErrInUse = errors.New("model drops something in use")
	// ErrLockTimeout means that the database was too busy. Applying again is safe.
	ErrLockTimeout = errors.New("timed out waiting for a lock")
)

// Error says why a model was refused, and where. It matches [ErrInvalid] or
// [ErrInUse], and wraps the [pgconn.PgError] if the database refused it.
type Error struct {
	File string `json:"file"`
	// Line is 0 if the cause is not at any one line.
	Line  int    `json:"line,omitempty"`
	Cause string `json:"cause"`
	// Hint suggests a fix. It may be empty.
	Hint string `json:"hint,omitempty"`

	wrapped []error
}

// Error returns "file:line: cause", and any hint on a second line.
func (e *Error) Error() string {
	text := (&yamlfile.Error{File: e.File, Line: e.Line, Cause: e.Cause}).Error()
	if e.Hint != "" {
		text += "\nhint: " + e.Hint
	}
	return text
}

// Unwrap supports [errors.Is] and [errors.As].
func (e *Error) Unwrap() []error {
	return e.wrapped
}

// refusal places an error of authz.apply_model, whose detail is "At " and a
// JSON pointer.
func (m *Model) refusal(kind error, pgErr *pgconn.PgError) *Error {
	refused := &Error{File: m.file.Name, Cause: pgErr.Message, Hint: pgErr.Hint, wrapped: []error{kind, pgErr}}
	if pointer, ok := strings.CutPrefix(pgErr.Detail, "At "); ok {
		refused.Line = m.file.Line(pointer)
	} else if pgErr.Detail != "" {
		refused.Cause += ": " + pgErr.Detail
	}
	return refused
}
