package expr

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

type tokenKind uint8

const (
	tokEnd tokenKind = iota
	tokNumber
	tokString
	tokName
	tokQuotedName
	tokSymbol // an operator, a keyword or punctuation
)

type token struct {
	kind     tokenKind
	text     string // without quotes; a symbol in its standard spelling
	pos, end int
}

// symbols maps every spelling to the standard one.
var symbols = map[string]string{
	"+": "+", "-": "-", "*": "*", "/": "/", "%": "%", "^": "^", "**": "^",
	"==": "==", "=": "==", "!=": "!=", "<>": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">=",
	"and": "and", "&&": "and", "or": "or", "||": "or", "not": "not", "!": "not",
	"is": "is", "null": "null", "true": "true", "false": "false", "(": "(", ")": ")", ",": ",",
}

var (
	numberPattern = regexp.MustCompile(`^(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?`)
	namePattern   = regexp.MustCompile(`^[\pL_](?:[\pL\pM\pN_.]|\[\d+\])*`)
	spacePattern  = regexp.MustCompile(`^[\s\pZ]*`)
)

// scan returns the first token at or after pos.
func scan(text string, pos int) (token, error) {
	pos += len(spacePattern.FindString(text[pos:]))
	rest := text[pos:]
	if rest == "" {
		return token{tokEnd, "", pos, pos}, nil
	}
	if strings.IndexByte("'\"`", rest[0]) >= 0 {
		return scanQuoted(text, pos)
	}
	if s := numberPattern.FindString(rest); s != "" {
		if tail := namePattern.FindString(rest[len(s):]); tail != "" {
			return token{}, errorfAt(text, pos, "%.60q is not a number; if it is a column, put it in double quotes", s+tail)
		}
		return token{tokNumber, s, pos, pos + len(s)}, nil
	}
	if s := namePattern.FindString(rest); s != "" {
		if keyword, ok := symbols[strings.ToLower(s)]; ok {
			return token{tokSymbol, keyword, pos, pos + len(s)}, nil
		}
		return token{tokName, s, pos, pos + len(s)}, nil
	}
	for n := min(2, len(rest)); n > 0; n-- {
		if s, ok := symbols[rest[:n]]; ok {
			return token{tokSymbol, s, pos, pos + n}, nil
		}
	}
	r, _ := utf8.DecodeRuneInString(rest)
	if r == '&' || r == '|' {
		return token{}, errorfAt(text, pos, `unexpected character %q; join conditions with "and" or "or"`, r)
	}
	return token{}, errorfAt(text, pos, "unexpected character %q", r)
}

// scanQuoted reads a string or a name, in which a doubled quote stands for itself.
func scanQuoted(text string, pos int) (token, error) {
	quote, kind := text[pos:pos+1], tokQuotedName
	if quote == "'" {
		kind = tokString
	}
	for end := pos + 1; ; end++ {
		i := strings.Index(text[end:], quote)
		if i < 0 {
			return token{}, errorfAt(text, pos, "the quote %s is never closed", quote)
		}
		if end += i + 1; !strings.HasPrefix(text[end:], quote) {
			return token{kind, strings.ReplaceAll(text[pos+1:end-1], quote+quote, quote), pos, end}, nil
		}
	}
}

// describe shows t as the user spelled it.
func (t token) describe(text string) string {
	if t.kind == tokEnd {
		return "the end"
	}
	return fmt.Sprintf("%.60q", text[t.pos:t.end])
}
