package cli

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/textfile"
)

// A pair is a line of key<TAB>value. Each field stands for itself, unless the
// whole of it is a string in the shell's $'...' quotes. Backslashes and double
// quotes could not have that job, since paths, LaTeX and JSON are full of them.
const (
	openQuote, closeQuote = "$'", "'"
	// Each of escaped is written as a backslash and the letter at its position.
	escaped, escapeLetters = "\\'\t\n\r", `\'tnr`

	// longestPair has every byte written as \xHH, with room to spare for the quotes.
	longestPair = 4*(rangetable.MaxKey+rangetable.MaxValue) + 64
)

// pairForm is a key and a value, also as a row of CSV.
var pairForm = rowForm{
	what: "a key and a value", columns: [2]string{"key", "value"}, verbatim: true, longest: longestPair,
	fits: func(cells []string) bool { return len(cells) >= 2 && len(filled(cells)) <= 2 },
}

// appendPair appends a line that an import reads back exactly.
func appendPair(line []byte, p client.Pair) []byte {
	line = appendField(line, p.Key, !isPlain(p.Key, "") || misleads(p.Key))
	line = appendField(append(line, '\t'), p.Value, !isPlain(p.Value, "\t"))
	return append(line, '\n')
}

// misleads reports whether a key could make its line pass for a blank one, a comment or the mark of another kind of file.
func misleads(key []byte) bool {
	return len(bytes.TrimSpace(key)) == 0 || isRemark(string(key[:min(len(key), 2)])) || string(key) == "sep=" || textfile.CompressionOf(key) != nil
}

// parsePair reads cells that fit pairForm.
func parsePair(cells []string) (client.Op, error) {
	if cells[0] == "" {
		return client.Op{}, errors.New("there is no key before the value")
	}
	key, _ := parseField([]byte(cells[0]))
	value, _ := parseField([]byte(cells[1]))
	op := client.Op{Key: key, Value: value}
	return op, rangetable.Check(rangetable.Op(op))
}

// nextRune measures text's first character, and says whether a terminal and eachLine would both leave it alone.
func nextRune(text []byte) (size int, plain bool) {
	r, size := utf8.DecodeRune(text)
	invalid := r == utf8.RuneError && size == 1
	return size, !invalid && r != '\ufeff' && !unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// isPlain reports whether text is UTF-8 without control characters, other than those allowed.
func isPlain(text []byte, allowed string) bool {
	for i := 0; i < len(text); {
		if c := text[i]; ' ' <= c && c <= '~' || strings.IndexByte(allowed, c) >= 0 {
			i++
		} else if size, plain := nextRune(text[i:]); plain {
			i += size
		} else {
			return false
		}
	}
	return true
}

// appendField quotes a field if told to, or if it would otherwise pass for a quoted one.
func appendField(line, field []byte, quote bool) []byte {
	if !quote {
		if _, quote = parseField(field); !quote {
			return append(line, field...)
		}
	}
	line = append(line, openQuote...)
	for len(field) > 0 {
		size, plain := nextRune(field)
		if i := strings.IndexByte(escaped, field[0]); i >= 0 {
			line = append(line, '\\', escapeLetters[i])
		} else if plain {
			line = append(line, field[:size]...)
		} else {
			for i := range size {
				line = hex.AppendEncode(append(line, `\x`...), field[i:i+1])
			}
		}
		field = field[size:]
	}
	return append(line, closeQuote...)
}

// parseField returns the bytes that a field stands for, and whether it was quoted.
func parseField(field []byte) (text []byte, quoted bool) {
	rest, opened := bytes.CutPrefix(field, []byte(openQuote))
	rest, closed := bytes.CutSuffix(rest, []byte(closeQuote))
	if !opened || !closed {
		return field, false
	}
	for len(rest) > 0 {
		var err error
		switch c := rest[0]; {
		case c != '\\' && c != '\'':
			text, rest = append(text, c), rest[1:]
		case c == '\\' && len(rest) >= 2 && strings.IndexByte(escapeLetters, rest[1]) >= 0:
			text, rest = append(text, escaped[strings.IndexByte(escapeLetters, rest[1])]), rest[2:]
		case c == '\\' && len(rest) >= 4 && rest[1] == 'x':
			if text, err = hex.AppendDecode(text, rest[2:4]); err != nil {
				return field, false
			}
			rest = rest[4:]
		default:
			return field, false
		}
	}
	return text, true
}

// parseKey reads a key on the command line as in a file, so that any that a scan prints can be named.
func parseKey(text string) ([]byte, error) {
	key, _ := parseField([]byte(text))
	return key, asUsage(rangetable.Check(rangetable.Op{Key: key}))
}
