package dart

import (
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
)

const maxPatterns = 64

// Pattern chooses values of a name: Text, with anything before or after it if so marked.
type Pattern struct {
	Name, Text          string
	AnyBefore, AnyAfter bool
}

// ParsePattern reads NAME=TEXT, with * at either end of the text or both.
func ParsePattern(text string) (Pattern, error) {
	t, hasValue := Split(text)
	if !hasValue {
		return Pattern{}, fault.Invalid.Errorf("%.40q is not a pattern, which is NAME=VALUE with * at either end of the value if need be", text)
	}
	p := Pattern{Name: t.Name, Text: t.Value}
	plain, special := unescape(text)
	for _, at := range special {
		switch {
		case plain[at] == '=':
		case at == len(t.Name)+1:
			p.AnyBefore, p.Text = true, p.Text[1:]
		case at == len(plain)-1:
			p.AnyAfter, p.Text = true, p.Text[:len(p.Text)-1]
		case at < len(t.Name):
			return Pattern{}, fault.Invalid.Errorf(`the pattern %.40q has * in its name, which must be given whole; write \* for a plain star`, text)
		default:
			return Pattern{}, fault.Invalid.Errorf(`the pattern %.40q has * within its value; write \* for a plain star, or give two patterns such as 'n=a*' 'n=*z'`, text)
		}
	}
	return p, Tag{p.Name, p.Text}.Check()
}

// ParsePatterns reads those of one search.
func ParsePatterns(texts []string) (patterns []Pattern, err error) {
	if len(texts) == 0 || len(texts) > maxPatterns {
		return nil, fault.Invalid.Errorf("a search has 1 to %d patterns, not %d", maxPatterns, len(texts))
	}
	patterns = make([]Pattern, len(texts))
	for i, text := range texts {
		if patterns[i], err = ParsePattern(text); err != nil {
			return nil, err
		}
	}
	return patterns, nil
}

// Matches reports whether a tag is one that the pattern chooses.
func (p Pattern) Matches(t Tag) bool {
	switch {
	case t.Name != p.Name:
		return false
	case p.AnyBefore && p.AnyAfter:
		return strings.Contains(t.Value, p.Text)
	case p.AnyBefore:
		return strings.HasSuffix(t.Value, p.Text)
	case p.AnyAfter:
		return strings.HasPrefix(t.Value, p.Text)
	}
	return t.Value == p.Text
}

// broadcast reports whether any node may have a match.
func (p Pattern) broadcast() bool {
	return p.AnyBefore && p.AnyAfter || (p.AnyBefore || p.AnyAfter) && p.Text == ""
}

// reverse turns bytes round, not characters: in UTF-8 the one suffix is the other.
func reverse(text string) string {
	b := []byte(text)
	slices.Reverse(b)
	return string(b)
}
