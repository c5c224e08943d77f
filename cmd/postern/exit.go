package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/postern-authz/postern/authz"
)

const (
	exitYes   = 0
	exitNo    = 1
	exitError = 2
)

// errNo is returned by a command that has printed its answer, when that answer
// is a denial or a list of findings. It becomes exit code 1, with no message.
var errNo = errors.New("the answer is no")

// refusedError is a change that a guard denied: exit code 1, with a message.
type refusedError struct{ error }

func (e refusedError) Unwrap() error { return e.error }

// finish reports a command's error and returns the exit code.
func (a *app) finish(err error) int {
	if err == nil {
		return exitYes
	}
	if errors.Is(err, errNo) {
		return exitNo
	}
	for line := range strings.SplitSeq("postern: "+hidePasswords(describe(err)), "\n") {
		fmt.Fprintln(a.stderr, escape(strings.ReplaceAll(line, "\t", "  ")))
	}
	if _, ok := errors.AsType[refusedError](err); ok {
		return exitNo
	}
	return exitError
}

// needsOwner names the likely cause when a command that sets up is refused.
func needsOwner(err error) error {
	if errors.Is(authz.Classify(err), authz.ErrDenied) {
		return fmt.Errorf("%w\nhint: Connect as the role that owns your tables", err)
	}
	return err
}

// describe words an error for a person, with the database's detail and hint.
func describe(err error) string {
	if errors.Is(err, context.Canceled) {
		return "interrupted"
	}
	text := strings.TrimSpace(err.Error())
	cause, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || !strings.Contains(text, cause.Error()) {
		return text
	}
	if cause.Code == "3F000" && strings.Contains(cause.Message, "authz") && cause.Where == "" { // invalid_schema_name
		return `Postern is not installed in this database; run "postern migrate" first`
	}
	plain := cause.Message
	if cause.Detail != "" {
		plain += "\ndetail: " + cause.Detail
	}
	switch {
	case strings.Contains(cause.Hint, "authz.act_as"):
		plain += "\nhint: Pass --as PRINCIPAL, or connect as the owner."
	case cause.Code == "42883" && strings.Contains(cause.Message, "authz_generated."): // undefined_function
		plain += "\nhint: A migration may have dropped it with CASCADE. Run \"postern doctor\"."
	case cause.Hint != "":
		plain += "\nhint: " + cause.Hint
	}
	return strings.NewReplacer(cause.Error()+" "+cause.Hint, plain, cause.Error(), plain).Replace(text)
}

var (
	passwordInURL     = regexp.MustCompile(`(://[^:/\s]*:).*@`)
	passwordAsKeyword = regexp.MustCompile(`(?i)(password\s*=\s*)('(\\.|[^'])*'|[^\s&"]+)`)
)

// hidePasswords covers a connection string that an error quotes because it was
// typed in the wrong place.
func hidePasswords(text string) string {
	return passwordAsKeyword.ReplaceAllString(passwordInURL.ReplaceAllString(text, "${1}xxxxx@"), "${1}xxxxx")
}
