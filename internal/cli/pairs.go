package cli

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/rangetable"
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

// appendPair appends a line that parsePair reads back exactly.
func appendPair(line []byte, p client.Pair) []byte {
	// A key of spaces could leave the line blank.
	line = appendField(line, p.Key, !isPlain(p.Key, "") || len(bytes.TrimSpace(p.Key)) == 0)
	line = appendField(append(line, '\t'), p.Value, !isPlain(p.Value, "\t"))
	return append(line, '\n')
}

func parsePair(line string) (client.Op, error) {
	key, value, found := bytes.Cut([]byte(line), []byte{'\t'})
	if !found {
		return client.Op{}, fmt.Errorf("%.40q has no tab between key and value", line)
	} else if len(key) == 0 {
		return client.Op{}, errors.New("there is no key before the tab")
	}
	key, _ = parseField(key)
	value, _ = parseField(value)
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
