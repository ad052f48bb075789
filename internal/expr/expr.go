// Package expr is the expression language of --where and --derive, which
// docs/expressions.md describes.
//
// Text is parsed to postfix code, so only the parser recurses, and only as deep
// as the text is nested. Binding the code to a schema checks its types and
// yields a list of steps, each one tight loop over a block of rows.
package expr

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// Expr is a parsed expression. It is immutable and safe to share.
type Expr struct {
	text string
	code []instruction
}

// Parse checks the syntax of an expression. Names and types are checked when it
// meets a schema.
func Parse(text string) (*Expr, error) {
	p, err := newParser(text)
	if err != nil {
		return nil, err
	}
	return p.finish()
}

// Columns returns the distinct names that e uses, in order of appearance.
//
// They include pi, inf and nan, which are columns if the schema has them. So
// skip a name that a schema lacks, and leave it to Filter to object.
func (e *Expr) Columns() []string {
	var names []string
	seen := map[string]bool{}
	for _, in := range e.code {
		if in.op == opName && !seen[in.text] {
			seen[in.text] = true
			names = append(names, in.text)
		}
	}
	return names
}

// Respell returns the text with its names in the case that some columns have them in.
func (e *Expr) Respell(cols []record.Column) string {
	text := e.text
	for _, in := range slices.Backward(e.code) { // names are in the order of the text
		if _, constant := constants[strings.ToLower(in.text)]; in.op == opName && (in.quoted || !constant) {
			text = text[:in.pos] + strings.Replace(text[in.pos:], in.text, record.Respell(in.text, cols), 1)
		}
	}
	return text
}

// errorAt blames the byte at pos, and quotes only the surroundings of it if the
// text is long.
func errorAt(text string, pos int, cause error) error {
	const margin = 100
	runes, at := []rune(text), utf8.RuneCountInString(text[:pos])
	from, to := max(0, at-margin), min(len(runes), at+margin)
	quote := string(runes[from:to])
	if from > 0 {
		quote = "..." + quote
	}
	if to < len(runes) {
		quote += "..."
	}
	return fault.Invalid.Errorf("expression %q, position %d: %w", quote, at+1, cause)
}

func errorfAt(text string, pos int, format string, args ...any) error {
	return errorAt(text, pos, fmt.Errorf(format, args...))
}
