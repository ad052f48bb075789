package csv

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"regexp"
	"slices"
	"unicode"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/record"
)

// A trait is something about a cell that bears on its column's type.
type trait int

const (
	null    trait = iota // empty, or named by --null
	missing              // NA and the like, or "": null among numbers, text among text
	boolean
	word
	odd     // no number, but without letters, such as (12.5), or a spreadsheet's error
	grouped // no number unless its digits are grouped, such as 1,234.5

	number
	floating // has a decimal mark or an exponent, or is not finite
	fraction // cannot be read as an integer
	long     // needs 64 bits
	unsigned // needs them without a sign
	huge     // needs more
	negative
	padded  // has zeros in front
	inexact // an integer that a float64 does not hold

	point      // has one for its decimal mark
	comma      // likewise
	maybePoint // has one that could also group thousands: 1.234
	maybeComma

	traitCount
)

type traits uint32

func traitsOf(all ...trait) (set traits) {
	for _, t := range all {
		set |= 1 << t
	}
	return set
}

func (s traits) has(some ...trait) bool { return s&traitsOf(some...) != 0 }

var groupedDigits = regexp.MustCompile(`^[-+\x{2212}]?\d{1,3}([,.' \x{a0}\x{202f}\x{2009}]\d{3})+([.,]\d+)?$`)

// style is how the options say that numbers are written, with the given mark where they do not.
func style(o *frame.Options, comma bool) text.Style {
	if stated(o) {
		comma = o.Decimal == ',' || o.Thousands == '.'
	}
	return text.Style{Comma: comma, Thousands: o.Thousands}
}

func stated(o *frame.Options) bool { return o.Decimal != 0 || o.Thousands == '.' || o.Thousands == ',' }

func classify(c cell, o *frame.Options) traits {
	t := bytes.TrimSpace(c.text)
	switch {
	case c.traits != 0:
		return c.traits
	case len(c.text) == 0 && !c.quoted, slices.ContainsFunc(o.Nulls, func(null string) bool { return null == string(c.text) }):
		return 1 << null
	case len(t) == 0:
		return 1 << missing
	}
	if d, ok := style(o, false).Split(t); ok {
		return classifyNumber(d, o, point, maybePoint)
	}
	if d, ok := style(o, true).Split(t); ok {
		return classifyNumber(d, o, comma, maybeComma)
	}
	switch _, special := text.Special(t); {
	case special:
		return traitsOf(number, floating, fraction)
	case text.IsMissing(t):
		return 1 << missing
	case text.IsBool(t):
		return 1 << boolean
	case bytes.ContainsFunc(t, unicode.IsLetter) && (t[0] != '#' || text.FailedCell(t) == nil):
		return 1 << word
	case groupedDigits.Match(t):
		return 1 << grouped
	}
	return 1 << odd
}

func classifyNumber(d text.Decimal, o *frame.Options, mark, maybeMark trait) traits {
	set := traits(1 << number)
	switch {
	case !d.Pointed, stated(o):
	case d.Exponent == nil && len(d.Fraction) == 3 && len(d.Whole) <= 3 && len(d.Whole) > 0 && d.Whole[0] != '0':
		set |= 1 << maybeMark
	default:
		set |= 1 << mark
	}
	if d.Pointed || d.Exponent != nil {
		set |= 1 << floating
	} else if len(d.Whole) > 1 && d.Whole[0] == '0' {
		set |= 1 << padded
	}
	m, err := d.Magnitude()
	if d.Negative && (m > 0 || err != nil) {
		set, m = set|1<<negative, m-1
	}
	switch {
	case err != nil && (d.Exponent != nil || errors.Is(err, text.ErrSyntax)):
		return set | 1<<fraction
	case err != nil, d.Negative && m > math.MaxInt64:
		set |= 1 << huge
	case m > math.MaxInt64:
		set |= 1 << unsigned
	case m > math.MaxInt32:
		set |= 1 << long
	}
	if m >= 1<<53 || err != nil {
		if _, err := d.Float(64); err != nil {
			set |= 1 << inexact
		}
	}
	return set
}

// sighting is how often a trait was seen in a column, and where first.
type sighting struct {
	count, line int64
	text        string
}

// evidence is what has been seen of a column.
type evidence struct {
	traits
	seen [traitCount]sighting
}

func (e *evidence) note(set traits, line int64, text []byte) {
	for e.traits |= set; set != 0; set &= set - 1 {
		s := &e.seen[bits.TrailingZeros32(uint32(set))]
		if s.count++; s.count == 1 {
			s.line, s.text = line, string(text[:min(len(text), 80)])
		}
	}
}

// add takes in what was seen further down.
func (e *evidence) add(later *evidence) {
	e.traits |= later.traits
	for t, s := range later.seen {
		if e.seen[t].count == 0 {
			e.seen[t] = s
		} else {
			e.seen[t].count += s.count
		}
	}
}

// of sums up the sightings of several traits.
func (e *evidence) of(some ...trait) (sum sighting) {
	for _, t := range some {
		s := e.seen[t]
		if sum.count += s.count; s.count > 0 && (sum.line == 0 || s.line < sum.line) {
			sum.line, sum.text = s.line, s.text
		}
	}
	return sum
}

// verdict is how a column is read.
type verdict struct {
	record.Column
	style    text.Style
	declared bool
	// doubt is for the user to see; with an error the column cannot be read at all.
	doubt string
	err   error
	// note is a doubt that further rows would not settle.
	note string
	// unsure says that further rows could call for a narrower type, which no misfit would show.
	unsure bool
}

// judge settles every column's type.
func judge(s *shape, all []evidence, o *frame.Options) []verdict {
	var marks traits
	for i := range all {
		if !all[i].has(word) {
			marks |= all[i].traits
		}
	}
	declared, indexed, whole := o.Declared(s.names), frame.Among(s.names, o.Indexed), frame.Among(s.names, o.Whole)
	verdicts := make([]verdict, len(all))
	for i := range all {
		e, v := &all[i], &verdicts[i]
		v.Column, v.declared = declared[i], declared[i].Type != 0
		v.Name, v.style = s.names[i], style(o, e.has(comma, maybeComma))
		if !v.declared {
			v.choose(e, indexed[i] || whole[i], whole[i])
		}
		if v.Type.Numeric() && v.err == nil {
			v.checkMark(e, marks, s.delimiter)
		}
		if v.Type.Integer() && !v.declared && e.has(padded) {
			v.note = v.blame(e.of(padded), "is stored as a number; keep its zeros with %s", v.flag(record.String))
		}
		v.Nullable = v.Nullable || e.has(null) || v.Type != record.String && e.has(missing)
	}
	return verdicts
}

func (v *verdict) blame(s sighting, format string, args ...any) string {
	return fmt.Sprintf("line %d: column %s: %.40q %s", s.line, v.Name, s.text, fmt.Sprintf(format, args...))
}

func (v *verdict) refuse(s sighting, format string, args ...any) {
	v.err = fmt.Errorf("%s", v.blame(s, format, args...))
}

// flag is the way to give the column a type.
func (v *verdict) flag(t record.Type) string { return fmt.Sprintf("--type %q", v.Name+"="+t.String()) }

func (v *verdict) choose(e *evidence, indexed, whole bool) {
	numbers, other := e.of(number), e.of(word, odd, grouped, boolean)
	switch {
	case other.count == e.of(boolean).count && other.count > 0 && numbers.count == 0:
		v.Type = record.Bool
	case e.has(grouped) && !e.has(word, odd):
		v.refuse(e.of(grouped), "is a number only if its digits are grouped; say by what with --thousands, or keep the text with %s", v.flag(record.String))
	case other.count > 0:
		v.Type = record.String
		mostly := numbers.count >= other.count
		advice := fmt.Sprintf("if the line is no row, say --skip-lines %d; if the value is missing, --null %.40q", other.line, other.text)
		if indexed && numbers.count > 0 {
			v.refuse(other, "is not a number; %s", advice)
		} else if mostly && !e.has(word, boolean) {
			v.refuse(other, "is not a number, as most are; %s; or keep the column as text with %s", advice, v.flag(record.String))
		} else if mostly {
			v.doubt = v.blame(other, "is not a number, so the column is stored as text; %s", advice)
		}
	case numbers.count == 0 && !indexed && (e.of(missing).text == "NA" || e.of(missing).text == "None"):
		v.Type, v.unsure = record.String, true
	case whole && e.has(fraction):
		v.refuse(e.of(fraction), "is not written as an integer, so if it is one it may have lost digits, as in a spreadsheet; if it has not, say %s", v.flag(record.Int64))
	case e.has(floating) && !whole || e.has(huge) || e.has(unsigned) && e.has(negative):
		if v.Type = record.Float64; e.has(inexact) {
			v.refuse(e.of(inexact), "has more digits than a float holds, and no integer type holds the whole column; keep the digits with %s, or round them with %s",
				v.flag(record.String), v.flag(record.Float64))
		}
	case e.has(unsigned):
		v.Type = record.Uint64
	case e.has(long):
		v.Type = record.Int64
	default:
		// Unlike an i64, it can be queried along with an epoch in which the column has fractions.
		v.Type = record.Int32
	}
}

// checkMark refuses to guess between a decimal mark and a separator of thousands.
func (v *verdict) checkMark(e *evidence, marks traits, delimiter byte) {
	const advice = "settle it with --decimal or --thousands"
	switch points, commas := e.of(point, maybePoint), e.of(comma, maybeComma); {
	case points.count > 0 && commas.count > 0:
		v.refuse(commas, "has a comma, but %.40q on line %d has a point; %s", points.text, points.line, advice)
	case e.has(maybePoint) && !e.has(point) && marks.has(comma):
		v.refuse(points, "may have a decimal point, or be thousands, since other columns have decimal commas; %s", advice)
	case e.has(maybePoint) && !marks.has(point) && delimiter == ';':
		v.refuse(points, "may have a decimal point, or be thousands, as is usual between semicolons; %s", advice)
	case e.has(maybeComma) && !e.has(comma) && (marks.has(point, maybePoint) || !marks.has(comma) && delimiter != ';'):
		v.refuse(commas, "may have a decimal comma, or be thousands; %s", advice)
	}
}
