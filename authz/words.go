package authz

import (
	"iter"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// This file reads the words of a statement, without parsing it.

func isOneOf(name string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return len(name) == len(word) && strings.EqualFold(name, word) })
}

func hasPrefixFold(name, prefix string) bool {
	return len(name) >= len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
}

// names yields the keywords and qualified names of a statement, unquoted, each with
// whether a parenthesis follows. It skips only the comments that lead: to take
// a later comment or a string for SQL errs on the safe side.
func names(sql string) iter.Seq2[string, bool] {
	return func(yield func(string, bool) bool) {
		sql := skipComments(sql)
		for start := 0; start < len(sql); start++ {
			end := start
			for end < len(sql) && isNameByte(sql[end]) {
				end++
			}
			if end > start && !yield(strings.ReplaceAll(sql[start:end], `"`, ""), strings.HasPrefix(strings.TrimSpace(sql[end:]), "(")) {
				return
			}
			start = end
		}
	}
}

func isNameByte(b byte) bool {
	return b == '_' || b == '.' || b == '"' || b >= 0x80 || ('0' <= b && b <= '9') || ('a' <= b|0x20 && b|0x20 <= 'z')
}

func skipComments(sql string) string {
	for {
		switch sql = strings.TrimSpace(sql); {
		case strings.HasPrefix(sql, "--"):
			sql = strings.TrimLeftFunc(sql, func(r rune) bool { return r != '\n' && r != '\r' })
		case strings.HasPrefix(sql, "/*"):
			sql = afterBlockComment(sql)
		default:
			return sql
		}
	}
}

// afterBlockComment skips the comment that sql starts with. In PostgreSQL they nest.
func afterBlockComment(sql string) string {
	for depth := 0; sql != ""; {
		switch {
		case strings.HasPrefix(sql, "/*"):
			depth, sql = depth+1, sql[2:]
		case strings.HasPrefix(sql, "*/"):
			if depth, sql = depth-1, sql[2:]; depth == 0 {
				return sql
			}
		default:
			sql = sql[1:]
		}
	}
	return ""
}

// beginsTransaction only reports a mistake early: the server ignores a BEGIN inside the batch's own transaction.
func beginsTransaction(query *pgx.QueuedQuery) bool {
	sql := skipComments(query.SQL)
	return hasPrefixFold(sql, "begin") || hasPrefixFold(sql, "start transaction")
}
