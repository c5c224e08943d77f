package yamlfile

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	clean = `version: 1
roles:
  viewer:
    permissions:
      - site:read
      - "é😀<"
  a/b~c: {level: 10}
`
	cleanJSON = `{"version":1,"roles":{"viewer":{"permissions":["site:read","é😀<"]},"a/b~c":{"level":10}}}`
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func mustParse(t *testing.T, text string) *File {
	t.Helper()
	file, err := Parse("f.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

var spellings = map[string]string{
	"clean":             clean,
	"BOM":               "\ufeff" + clean,
	"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
	"CR":                strings.ReplaceAll(clean, "\n", "\r"),
	"UTF-16LE":          inUTF16(binary.LittleEndian, "\ufeff"+clean),
	"UTF-16BE":          inUTF16(binary.BigEndian, "\ufeff"+clean),
	"UTF-16 unmarked":   inUTF16(binary.LittleEndian, clean),
	"trailing document": clean + "---\n",
	"JSON": "\t{\"version\": 1,\n\t\"roles\": {\n\"viewer\": {\n\"permissions\": [\n\"site:read\",\n" +
		`"\u00e9\ud83d\ude00<"]},` + "\n" + `"a\/b~c": {"level": 10}}}`,
}

func TestEverySpellingGivesTheSameDocumentAndLines(t *testing.T) {
	lines := map[string]int{
		"":                             1,
		"/roles/viewer":                3,
		"/roles/viewer/permissions/1":  6,
		"/roles/a~1b~0c/level":         7,
		"/roles/viewer/missing/deeper": 3,
		"/roles/viewer/permissions/2":  4,
		"/roles/viewer/permissions/-1": 4,
		"/version/0":                   1,
	}
	for name, text := range spellings {
		t.Run(name, func(t *testing.T) {
			file := mustParse(t, text)
			if got := string(file.JSON()); got != cleanJSON {
				t.Errorf("got  %s\nwant %s", got, cleanJSON)
			}
			for pointer, want := range lines {
				if got := file.Line(pointer); got != want {
					t.Errorf("Line(%q) = %d, want %d", pointer, got, want)
				}
			}
		})
	}
}

func TestYAMLFeaturesBecomePlainJSON(t *testing.T) {
	for text, want := range map[string]string{
		"a: &x [1]\nb: *x": `{"a":[1],"b":[1]}`,
		"a: &x {p: 1, q: 1}\nb: {q: 2, <<: [*x, {p: 3, r: 3}]}": `{"a":{"p":1,"q":1},"b":{"q":2,"p":1,"r":3}}`,
		`a: {"<<": {b: 1}}`:                       `{"a":{"<<":{"b":1}}}`,
		"a: [no, True, ~, 2026-01-02, '1', 1.50]": `{"a":["no",true,null,"2026-01-02","1",1.50]}`,
		"010: 9007199254740993":                   `{"010":9007199254740993}`,
		`{"a": "\ufffd", "b": [null, false]}`:     "{\"a\":\"\ufffd\",\"b\":[null,false]}",
	} {
		if got := string(mustParse(t, text).JSON()); got != want {
			t.Errorf("%q:\ngot  %s\nwant %s", text, got, want)
		}
	}
}

// bomb multiplies seed by ten on each line.
func bomb(seed, format string) string {
	text := "a0: &a0 " + seed + "\n"
	for i := 1; i < 12; i++ {
		aliases := strings.Repeat(fmt.Sprintf("*a%d,", i-1), 10)
		text += fmt.Sprintf("a%d: &a%[1]d %s\n", i, fmt.Sprintf(format, aliases))
	}
	return text
}

var refusals = []struct{ name, text, want string }{
	{"empty", "# nothing\n", "f.yaml: the file is empty"},
	{"not a mapping", "\n- a", "f.yaml:2: the top level must be a mapping"},
	{"duplicate key", "a: 1\nb: 2\n'a': 3", `f.yaml:3: duplicate key "a", first on line 1`},
	{"duplicate JSON key", "{\"a\": 1,\n\"\\u0061\": 2}", `f.yaml:2: duplicate key "a"`},
	{"two documents", "a: 1\n---\nb: 2", "f.yaml:2: a second document"},
	{"Latin-1", "a: 1\nb: caf\xe9", "f.yaml:2: byte 0xE9 is not UTF-8"},
	{"UTF-32", "\xff\xfe\x00\x00a\x00\x00\x00", "f.yaml:1: the file is UTF-32"},
	{"cut UTF-16", inUTF16(binary.LittleEndian, "\ufeffa: 1\n") + "b", "f.yaml:2: the UTF-16 text has half a character"},
	{"NUL", "a: 1\nb: \x00", "f.yaml:2: a NUL"},
	{"escaped NUL", "a: 1\nb: \"\\0\"", "f.yaml:2: a NUL"},
	{"NUL in a JSON key", `{"\u0000": 1}`, "f.yaml:1: a NUL"},
	{"control character", "a: 1\nb: \x1b", "f.yaml:2: invisible character U+001B"},
	{"half a pair", `{"a": "\ud83d"}`, `f.yaml:1: a \u escape is half`},
	{"octal", "a: 1\nb: 010", `f.yaml:2: "010" is ambiguous`},
	{"infinity", "a: .inf", `f.yaml:1: ".inf" is ambiguous`},
	{"tag", "a: !include b", `f.yaml:1: the YAML tag "!include"`},
	{"list as key", "[a]: 1", "f.yaml:1: a key must be text"},
	{"merged scalar", "a:\n  <<: 1", `f.yaml:2: "<<" merges a mapping`},
	{"tab", "a:\n\tb: 1", "f.yaml:2: invalid YAML: found character that cannot start any token (indent with spaces"},
	{"no-break space", "a:\u00a01\nb: 2", "U+00A0"},
	{"no-break space further up", "a:\u00a01\n\n\nb: 2", "on line 1, replace the no-break space"},
	{"bare star", "a: [*]", "needs quotes"},
	{"open bracket", "a: 1\nb: 2\nc: [x\nd: 3", "f.yaml:3: invalid YAML"},
	{"bad indentation", "a: 1\nb:\n  c: 1\n  d: 1\n e: 2\n", "f.yaml:5: invalid YAML"},
	{"bad indentation in a block", "a: 1\nb:\n  c:\n    d: 1\n    e: 1\n   f: 2\ng: 3", "f.yaml:6: invalid YAML"},
	{"unknown alias", "a: 1\nb: *x", "f.yaml:2: invalid YAML: unknown anchor 'x'"},
	{"alias cycle", "a: &x\n  - *x", "f.yaml:2: alias *x is inside its own anchor"},
	{"alias bomb", bomb("x", "[%s]"), "limit of 500000 values"},
	{"merge bomb", bomb("{}", "{<<: [%s]}"), "limit of 500000 values"},
	{"text bomb", bomb(strings.Repeat("x", 1000), "[%s]"), "f.yaml:5: with its aliases expanded, the file passes the limit of 8 MiB"},
	{"deep", "a: " + strings.Repeat("[", 200) + strings.Repeat("]", 200), "f.yaml:1: values are nested deeper"},
}

func TestRefusalNamesLineAndCause(t *testing.T) {
	for _, c := range refusals {
		t.Run(c.name, func(t *testing.T) {
			if _, err := Parse("f.yaml", []byte(c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %s", err, c.want)
			}
		})
	}
}

func TestOversizeFileIsRefusedRatherThanCutShort(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big.yaml")
	if err := os.WriteFile(path, []byte("a: "+strings.Repeat("x", MaxFileBytes)), 0o644); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(path); err == nil || !strings.Contains(err.Error(), "big.yaml: the file is larger than the limit") {
		t.Errorf("got %v, want the size limit", err)
	}
}

func FuzzParseGivesStableJSONOrAPlacedError(f *testing.F) {
	for _, text := range spellings {
		f.Add([]byte(text), "/roles/viewer/permissions/0")
	}
	for _, c := range refusals {
		if !strings.Contains(c.name, "bomb") {
			f.Add([]byte(c.text), "/a")
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, pointer string) {
		file, err := Parse("f.yaml", data)
		if err != nil {
			if fault, ok := errors.AsType[*Error](err); !ok || fault.File != "f.yaml" || fault.Cause == "" {
				t.Fatalf("the error has no file or cause: %v", err)
			}
			return
		}
		document := file.JSON()
		if !json.Valid(document) || !utf8.Valid(document) {
			t.Fatalf("not JSON: %q", document)
		}
		if line := file.Line(pointer); line < 1 {
			t.Fatalf("Line(%q) = %d", pointer, line)
		}
		if again, err := Parse("f.json", document); err == nil && !bytes.Equal(again.JSON(), document) {
			t.Fatalf("%s reads back as %s", document, again.JSON())
		}
	})
}
