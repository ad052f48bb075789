package npy

import (
	"errors"
	"strconv"
	"strings"
	"unicode/utf8"
)

const maxDepth = 16

var errLiteral = errors.New("the header is not a Python dictionary as NumPy writes it")

// literal reads the part of Python's syntax that a header uses. A value is a
// string, an int64, a bool, or a []any for a tuple, a list or the keys and
// values of a dictionary. After a failure, nothing is left to read.
type literal struct {
	rest   string
	failed bool
}

func (p *literal) fail() any {
	p.rest, p.failed = "", true
	return nil
}

func (p *literal) take(token string) (found bool) {
	p.rest, found = strings.CutPrefix(strings.TrimLeft(p.rest, " \n"), token)
	return found
}

func (p *literal) value(depth int) any {
	switch {
	case depth > maxDepth:
		return p.fail()
	case p.take("True"):
		return true
	case p.take("False"):
		return false
	case p.take("("):
		return p.items(depth, ")")
	case p.take("["):
		return p.items(depth, "]")
	case p.take("{"):
		return p.items(depth, "}")
	case p.take("'"), p.take("u'"):
		return p.text('\'')
	case p.take(`"`):
		return p.text('"')
	}
	rest := strings.TrimLeft(p.rest, "0123456789")
	n, err := strconv.ParseInt(p.rest[:len(p.rest)-len(rest)], 10, 64)
	if err != nil {
		return p.fail()
	}
	p.rest = strings.TrimPrefix(rest, "L") // Python 2's long
	return n
}

func (p *literal) items(depth int, closer string) any {
	items := []any{}
	for separated := true; !p.take(closer); separated = p.take(",") || closer == "}" && p.take(":") {
		if !separated {
			return p.fail()
		}
		items = append(items, p.value(depth+1))
	}
	return items
}

func (p *literal) text(quote byte) any {
	var out []byte
	for p.rest != "" && p.rest[0] != quote {
		r, _, rest, err := strconv.UnquoteChar(p.rest, quote)
		if err != nil {
			return p.fail()
		}
		out, p.rest = utf8.AppendRune(out, r), rest
	}
	if !p.take(string(quote)) {
		return p.fail()
	}
	return string(out)
}

func parseDictionary(text string) (map[string]any, error) {
	p := literal{rest: text}
	items, _ := p.value(0).([]any)
	if p.failed || len(items)%2 != 0 || strings.TrimSpace(p.rest) != "" {
		return nil, errLiteral
	}
	dictionary := map[string]any{}
	for ; len(items) > 0; items = items[2:] {
		key, _ := items[0].(string)
		dictionary[key] = items[1]
	}
	return dictionary, nil
}
