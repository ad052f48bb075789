package frame

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/record"
)

// Options say what a file cannot about its columns and its text.
type Options struct {
	// Names are for the columns of a table of text or a matrix, and replace a header.
	Names []string
	// Unnamed are for those of a table of text that has no header.
	Unnamed []string
	// Types override those that a text format would choose.
	Types []record.Column
	// Exclude names columns to leave out.
	Exclude []string
	// Indexed names columns that must be numbers, and Whole those that must be integers.
	Indexed, Whole []string

	// Delimiter separates cells; ' ' stands for any run of spaces and tabs. Decimal
	// is '.' or ','. Zero leaves either to be detected.
	Delimiter, Decimal byte
	// Thousands groups digits; zero if nothing does.
	Thousands byte
	// Nulls are the texts of cells without a value, beside the usual ones.
	Nulls []string
	// Skip lists lines to be taken as blank.
	Skip []Span
}

// Span is the lines from First to Last, counted from 1.
type Span struct{ First, Last int64 }

// Find returns the place of the name that a user means, or -1: the same one, or
// else the only one that differs just in case.
func Find(names []string, typed string) int {
	if i := slices.Index(names, typed); i >= 0 {
		return i
	}
	folded := func(name string) bool { return strings.EqualFold(name, typed) }
	i := slices.IndexFunc(names, folded)
	if slices.ContainsFunc(names[i+1:], folded) {
		return -1
	}
	return i
}

// Among reports, for each name, whether one of those typed means it.
func Among(names, typed []string) []bool {
	meant := make([]bool, len(names))
	for _, name := range typed {
		if i := Find(names, name); i >= 0 {
			meant[i] = true
		}
	}
	return meant
}

// Declared returns, for each name, the column of o.Types that means it; else one of type 0.
func (o *Options) Declared(names []string) []record.Column {
	declared := make([]record.Column, len(names))
	for _, c := range o.Types {
		if i := Find(names, c.Name); i >= 0 {
			declared[i] = c
		}
	}
	return declared
}

// NamesFor names n columns as o.Names does, or else c0, c1 and so on.
func (o *Options) NamesFor(n int) ([]string, error) {
	if o.Names != nil && len(o.Names) != n {
		return nil, fmt.Errorf("--names lists %d columns, but the file has %d", len(o.Names), n)
	}
	names := slices.Clone(o.Names)
	for i := len(names); i < n; i++ {
		names = append(names, fmt.Sprint("c", i))
	}
	return names, nil
}

// Choose makes the schema of those columns that are not excluded, and lists their
// places. A column of type 0 cannot be stored, for the reason at its place in why.
func (o *Options) Choose(fr *Frame, cols []record.Column, why []string) (places []int, err error) {
	var kept []record.Column
	var refused, reasons []string
	for i, excluded := range Among(record.Names(cols), o.Exclude) {
		switch c := cols[i]; {
		case excluded:
			fr.Omitted = append(fr.Omitted, c.Name)
		case c.Type == 0:
			refused, reasons = append(refused, c.Name), append(reasons, fmt.Sprintf("%s (%s)", c.Name, why[i]))
		default:
			kept, places = append(kept, c), append(places, i)
		}
	}
	switch {
	case refused != nil && kept == nil:
		return nil, fmt.Errorf("no column holds plain numbers, bools or text: %s; flatten the table first", strings.Join(reasons, ", "))
	case refused != nil:
		return nil, fmt.Errorf("only columns of plain numbers, bools and text can be stored, not %s; go on without them by --exclude %q",
			strings.Join(reasons, ", "), strings.Join(refused, ","))
	}
	fr.Schema, err = record.NewSchema(kept)
	return places, err
}
