package authz

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
)

// tableRule gives the permission that each command needs on a table, whose name has no schema.
type tableRule struct {
	Table string            `json:"table"`
	Needs map[string]string `json:"needs"`
}

// needs holds the rules of the latest catalog that a client has read. PostgreSQL's
// refusal of a row names only a policy and a table, and these say the rest.
type needs struct{ rules atomic.Pointer[[]tableRule] }

var policyName = regexp.MustCompile(`\bpostern_(select|insert|update|delete)\b`)

var needWords = map[string]string{
	"select": "This write reads the row, as RETURNING, WHERE and ON CONFLICT do, and SELECT on %s needs %s.",
	"insert": "INSERT on %s needs %s, at a parent that the caller's tenant has.",
	"update": "UPDATE on %s needs %s, on the row as it was and as it becomes.",
	"delete": "DELETE on %s needs %s.",
}

// classify is Classify, which says what a write that a policy refused needs. n may be nil.
func (n *needs) classify(err error) error {
	classified := Classify(err)
	refusal, isOurs := errors.AsType[*databaseError](classified)
	cause, isPostgres := errors.AsType[*pgconn.PgError](err)
	if n != nil && isOurs && isPostgres && refusal.hint == "" && cause.Routine == "ExecWithCheckOptions" {
		refusal.hint = n.explain(cause.Message)
	}
	return classified
}

// explain goes by the two names in a message, which are quoted differently in each of the server's languages.
func (n *needs) explain(message string) string {
	policy, rules := policyName.FindStringSubmatchIndex(message), n.rules.Load()
	if policy == nil || rules == nil {
		return ""
	}
	command, rest := message[policy[2]:policy[3]], message[:policy[0]]+message[policy[1]:]
	var table string
	var permissions []string
	for _, rule := range *rules {
		if !strings.Contains(rest, rule.Table) || !regexp.MustCompile(`["«»„「] ?`+regexp.QuoteMeta(rule.Table)+` ?["«»“」]`).MatchString(rest) {
			continue
		}
		if table = rule.Table; rule.Needs[command] != "" && !slices.Contains(permissions, rule.Needs[command]) {
			permissions = append(permissions, rule.Needs[command])
		}
	}
	switch {
	case table == "":
		return ""
	case permissions == nil:
		return fmt.Sprintf("The model has no permission for %s on %s.", strings.ToUpper(command), table)
	}
	return fmt.Sprintf(needWords[command], table, strings.Join(permissions, " or "))
}
