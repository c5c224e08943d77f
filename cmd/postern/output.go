package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// print writes a command's result: value under --json, and otherwise what draw
// puts on the page.
func (a *app) print(value any, draw func(*page)) error {
	var out page
	if !a.json {
		draw(&out)
	} else if err := out.encode(value); err != nil {
		return err
	}
	_, err := a.stdout.Write(out.text.Bytes())
	return err
}

// note tells a person something that is no part of the result.
func (a *app) note(format string, args ...any) {
	fmt.Fprintln(a.stderr, escape(fmt.Sprintf(format, args...)))
}

// page is text for a terminal. Whatever goes on it is escaped, so stored text
// can neither move the cursor nor pass for a line of its own.
type page struct{ text bytes.Buffer }

// line adds exactly one line.
func (p *page) line(format string, args ...any) {
	p.text.WriteString(escape(fmt.Sprintf(format, args...)) + "\n")
}

// table adds aligned columns under a header. An empty cell shows as a dash.
func (p *page) table(header []string, rows [][]string) {
	columns := tabwriter.NewWriter(&p.text, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{header}, rows...) {
		cells := make([]string, len(row))
		for i, cell := range row {
			if cells[i] = escape(cell); cell == "" {
				cells[i] = "-"
			}
		}
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	columns.Flush()
}

func (p *page) encode(value any) error {
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	// JSON allows some characters that a terminal obeys. Escaped, they mean the same.
	for _, r := range encoded.String() {
		if r == '\n' || !isControl(r) {
			p.text.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&p.text, `\u%04x`, unit)
		}
	}
	return nil
}

// escape spells out control characters and invalid bytes as Go does.
func escape(text string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if isControl(r) || (r == utf8.RuneError && size == 1) {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		} else {
			out.WriteRune(r)
		}
		text = text[size:]
	}
	return out.String()
}

func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// printSource is print for a program's text, which must come out as it is.
func (a *app) printSource(value any, source []byte) error {
	return a.print(value, func(p *page) { p.text.Write(source) })
}

func drawLines(p *page, lines []string) {
	for _, line := range lines {
		p.line("%s", line)
	}
}

// tableOf draws a list as a table with a row for each item.
func tableOf[T any](header []string, row func(T) []string) func(*page, []T) {
	return func(p *page, items []T) {
		rows := make([][]string, len(items))
		for i, item := range items {
			rows[i] = row(item)
		}
		p.table(header, rows)
	}
}

func howMany(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}
