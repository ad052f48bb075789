package text

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/record"
)

// Places of a Field that is not stored.
const (
	// Ignored may hold anything.
	Ignored = -1
	// Void must be empty.
	Void = -2
)

// Field is one cell of every row.
type Field struct {
	// Column is its place in the schema, or Ignored or Void.
	Column int
	Style  Style
	// Declared says that the user chose the type, and so any rounding that comes with it.
	Declared bool
	// Label says that its text must not look like a number.
	Label bool

	quick  record.Type // if there is a quick way to read it
	point  byte
	offset int
}

// Layout turns lines into rows of a schema.
type Layout struct {
	Schema *record.Schema
	Fields []Field
	// Delimiter is ' ' for any run of spaces and tabs.
	Delimiter byte
	// Table says that cells may be quoted or missing, as in CSV.
	Table bool
	// Nulls are further texts of missing cells.
	Nulls []string

	numeric      bool
	spaces, ends [256]bool
}

// Prepare must be called once the exported fields are set.
func (l *Layout) Prepare() *Layout {
	numberIsNull := slices.ContainsFunc(l.Nulls, func(null string) bool {
		digits, _ := CutSign([]byte(null))
		return countDigits(digits) > 0
	})
	for i := range l.Fields {
		if f := &l.Fields[i]; f.Column >= 0 {
			t := l.Schema.Columns()[f.Column].Type
			f.offset, f.point, l.numeric = l.Schema.Offset(f.Column), f.Style.point(), l.numeric || t != record.String
			if !numberIsNull && f.point != l.Delimiter && f.Style.Thousands == 0 {
				f.quick = t
			}
		}
	}
	l.spaces[' '], l.spaces['\r'], l.spaces['\t'] = true, true, l.Delimiter != '\t'
	if l.Delimiter == ' ' {
		l.ends = l.spaces
	}
	l.ends[l.Delimiter], l.ends['\n'] = true, true
	return l
}

// Quick appends the lines with which a Block's text begins, up to the first that
// is not plainly a row. It returns their size and number, and the fewest digits
// that one of them ends in.
func (l *Layout) Quick(b *record.Batch, text []byte) (size, rows, shortest int) {
	shortest = math.MaxInt
	if !l.numeric {
		return 0, 0, shortest // nothing would tell a row from a header
	}
	t, nulls := text[:len(text)+pad], l.Schema.HasNulls()
	for ; size < len(text) && t[size] != '#'; rows++ {
		data, heap := len(b.Data), len(b.Heap)
		row := b.Extend(1)
		if nulls {
			clear(row)
		}
		next, digits := l.quickRow(b, row, t, size)
		if next < 0 {
			b.Data, b.Heap = b.Data[:data], b.Heap[:heap]
			break
		}
		size, shortest = next, min(shortest, digits)
	}
	return size, rows, shortest
}

// quickRow returns where the next line begins, or -1, and the length of the last cell without its sign.
func (l *Layout) quickRow(b *record.Batch, row, t []byte, i int) (next, digits int) {
	delimiter, start := l.Delimiter, 0
	for k := range l.Fields {
		f := &l.Fields[k]
		if k > 0 {
			if t[i] != delimiter {
				if i = l.pastSpaces(t, i); i < 0 {
					return -1, 0
				}
			}
			i++
		}
		for l.spaces[t[i]] {
			i++
		}
		start = i
		var ok bool
		switch f.quick {
		case record.Float64:
			var v uint64
			v, i, ok = quickFloat(t, i, f.point)
			le.PutUint64(row[f.offset:], v)
		case record.Int64:
			var v int64
			v, i, ok = quickInt(t, i)
			le.PutUint64(row[f.offset:], uint64(v))
		case record.Int32:
			var v int64
			v, i, ok = quickInt(t, i)
			ok = ok && v == int64(int32(v))
			le.PutUint32(row[f.offset:], uint32(v))
		}
		if !ok {
			if i = l.quickCell(b, k, t, start); i < 0 {
				return -1, 0
			}
		}
	}
	digits = i - start - isMinus(t[start])
	for l.spaces[t[i]] {
		i++
	}
	if t[i] != '\n' {
		return -1, 0
	}
	return i + 1, digits
}

// pastSpaces finds the delimiter that follows a cell, or returns -1.
func (l *Layout) pastSpaces(t []byte, i int) int {
	if l.Delimiter == ' ' && l.spaces[t[i]] {
		return i
	}
	for l.spaces[t[i]] {
		i++
	}
	if t[i] != l.Delimiter {
		return -1
	}
	return i
}

// quickCell stores the cell at t[i:] and returns its end, or -1.
func (l *Layout) quickCell(b *record.Batch, k int, t []byte, i int) int {
	var cell []byte
	end, quoted := i, l.Table && t[i] == '"'
	if quoted {
		for end++; t[end] != '"'; end++ {
			if t[end] == '\n' {
				return -1
			}
		}
		cell, end = t[i+1:end], end+1
	} else {
		for !l.ends[t[end]] {
			end++
		}
		for cell = t[i:end]; len(cell) > 0 && l.spaces[cell[len(cell)-1]]; {
			cell = cell[:len(cell)-1]
		}
	}
	// An empty first cell may begin a blank row, and a # a comment.
	if len(cell) == 0 && (k == 0 || l.Delimiter == ' ') || t[i] == '#' || k == 0 && t[i] >= utf8.RuneSelf || l.Store(b, k, cell, quoted) != nil {
		return -1
	}
	return end
}

// ErrEncoding is the error for text that is not UTF-8.
var ErrEncoding = errors.New("is not UTF-8; name the file's code page, as in --encoding cp1252")

// Store puts a cell, trimmed or unquoted, into the last row of b. Its error
// completes a sentence that begins with the cell.
func (l *Layout) Store(b *record.Batch, k int, cell []byte, quoted bool) error {
	f := &l.Fields[k]
	if f.Column == Void && len(cell) > 0 {
		return errors.New("stands beyond the last column")
	}
	if f.Column < 0 {
		return nil
	}
	row, c := b.Len()-1, &l.Schema.Columns()[f.Column]
	if c.Type != record.String {
		cell = bytes.TrimSpace(cell)
	}
	if l.Table && (len(cell) == 0 && (!quoted || c.Type != record.String) || l.IsNull(cell) || c.Type != record.String && IsMissing(cell)) {
		if !c.Nullable {
			return errors.New("is a missing value")
		}
		b.SetNull(row, f.Column)
		return nil
	}
	switch size := 8 * c.Type.Size(); {
	case c.Type.Float():
		v, err := f.Style.Float(cell, size)
		if errors.Is(err, ErrInexact) && !f.Declared {
			return fmt.Errorf("%w; keep them all with --type %[2]s=i64 or =string, or round with --type %[2]s=f64", err, c.Name)
		} else if err != nil && !errors.Is(err, ErrInexact) {
			return err
		}
		b.SetFloat(row, f.Column, v)
	case c.Type.Integer():
		v, err := f.Style.Integer(cell, size, c.Type.Signed())
		if rounded := errors.Is(err, ErrRounded); rounded && !f.Declared {
			return fmt.Errorf("%w; if it has not, say --type %s=%v", err, c.Name, c.Type)
		} else if err != nil && !rounded {
			return fmt.Errorf("is not an integer that fits in %v", c.Type)
		}
		b.SetUint(row, f.Column, v)
	case c.Type == record.Bool:
		v, ok := parseBool(cell, !l.Table || f.Declared)
		if !ok {
			return errors.New("is neither true nor false")
		}
		b.SetBool(row, f.Column, v)
	case !utf8.Valid(cell):
		return ErrEncoding
	case f.Label && !IsLabel(cell):
		return errors.New("is a number, so the column mixes numbers and labels")
	default:
		b.SetText(row, f.Column, cell)
	}
	return nil
}

// IsNull reports whether the user has said that a cell is missing.
func (l *Layout) IsNull(cell []byte) bool {
	return slices.ContainsFunc(l.Nulls, func(null string) bool { return null == string(cell) })
}

// IsMissing knows the words that stand for a missing number. Among text they are text: NA may be sodium.
func IsMissing(cell []byte) bool {
	switch string(cell) {
	case "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", `\N`:
		return true
	}
	return false
}

var failedCell = regexp.MustCompile(`^#(N/A|NAME\?|(NUM|VALUE|REF|NULL|DIV/0)!)`)

// FailedCell returns the error of a spreadsheet with which text begins, and which would pass for a comment; or nil.
func FailedCell(text []byte) []byte { return failedCell.Find(text[:min(len(text), len("#VALUE!"))]) }

// IsBool reports whether a cell is true or false, in any case.
func IsBool(cell []byte) bool {
	_, ok := parseBool(cell, false)
	return ok
}

// parseBool takes the short forms only where the column is known to hold bools.
func parseBool(cell []byte, known bool) (value, ok bool) {
	words := []string{"false", "true", "f", "t", "0", "1", "no", "yes", ".false.", ".true."}
	if !known {
		words = words[:2]
	}
	i := slices.IndexFunc(words, func(word string) bool { return len(word) == len(cell) && bytes.EqualFold(cell, []byte(word)) })
	return i%2 == 1, i >= 0
}

// IsLabel relies on LAMMPS forbidding a type label to begin with a digit.
func IsLabel(field []byte) bool {
	digits, _ := CutSign(field)
	return len(digits) == 0 || !IsDigit(digits[0])
}
