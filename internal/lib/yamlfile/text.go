package yamlfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

var lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decodeText returns UTF-8 with LF line endings and no byte-order mark.
func decodeText(data []byte) (string, *Error) {
	var fault *Error
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		fault = faultAt(1, "the file is UTF-32: save it as UTF-8")
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		data, fault = fromUTF16(data, binary.LittleEndian)
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		data, fault = fromUTF16(data, binary.BigEndian)
	// Without a mark, YAML tells UTF-16 by the zero half of an ASCII first character.
	case len(data) >= 4 && data[0] != 0 && data[1] == 0 && data[3] == 0:
		data, fault = fromUTF16(data, binary.LittleEndian)
	case len(data) >= 4 && data[0] == 0 && data[1] != 0 && data[2] == 0:
		data, fault = fromUTF16(data, binary.BigEndian)
	}
	if fault != nil {
		return "", fault
	}
	text := lineEndings.Replace(strings.TrimLeft(string(data), "\ufeff"))
	return text, checkCharacters(text)
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, *Error) {
	var out []byte
	broken := func() *Error {
		return faultAt(1+bytes.Count(out, []byte("\n")), "the UTF-16 text has half a character: save the file as UTF-8")
	}
	for ; len(data) >= 2; data = data[2:] {
		char := rune(order.Uint16(data))
		if utf16.IsSurrogate(char) {
			if data = data[2:]; len(data) < 2 {
				return nil, broken()
			}
			if char = utf16.DecodeRune(char, rune(order.Uint16(data))); char == utf8.RuneError {
				return nil, broken()
			}
		}
		out = utf8.AppendRune(out, char)
	}
	if len(data) != 0 {
		return nil, broken()
	}
	return out, nil
}

func checkCharacters(text string) *Error {
	line := 1
	for len(text) > 0 {
		char, size := utf8.DecodeRuneInString(text)
		switch {
		case char == '\n':
			line++
		case char == utf8.RuneError && size == 1:
			return faultAt(line, "byte 0x%02X is not UTF-8 text: save the file as UTF-8", text[0])
		case char == 0:
			return nulFault(line)
		case char != '\t' && isHidden(char):
			return faultAt(line, `invisible character %U: remove it, or write it as \u%04X inside double quotes`, char, char)
		}
		text = text[size:]
	}
	return nil
}

// isHidden reports the characters that an editor does not show, and that YAML
// refuses, drops or takes for the end of a line.
func isHidden(char rune) bool {
	return unicode.IsControl(char) || strings.ContainsRune("\u2028\u2029\ufeff\ufffe\uffff", char)
}

func nulFault(line int) *Error {
	return faultAt(line, "a NUL character, which PostgreSQL cannot store in text")
}
