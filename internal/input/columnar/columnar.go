// Package columnar reads Parquet and Arrow files, whose libraries do the
// decoding. Both have more types than Sluice, and map them alike.
package columnar

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// textRows is the length of a batch with strings, whose size is not known beforehand.
const textRows = 512

func batchRows(schema *record.Schema) int {
	if schema.HasStrings() {
		return textRows
	}
	return max(1, record.BatchBytes/schema.Width())
}

// column is how one of a file's is stored.
type column struct {
	record.Column
	// note says what the column is if its type is 0, and else what its integers count, if anything.
	note string
}

// choose fills in the frame for the columns that are not left out, and lists their places.
func choose(f *frame.File, fr *frame.Frame, columns []column) ([]int, error) {
	cols, why := make([]record.Column, len(columns)), make([]string, len(columns))
	for i, c := range columns {
		cols[i], why[i] = c.Column, c.note
	}
	places, err := f.Options.Choose(fr, cols, why)
	for _, i := range places {
		if c := columns[i]; c.note != "" {
			fr.Warnings = append(fr.Warnings, fmt.Sprintf("%s: column %s is stored as %s", f.Name, c.Name, c.note))
		}
	}
	return places, err
}

// guarded turns a library's panic at a damaged file into an error.
func guarded(work func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the file is damaged (%v)", p)
		}
	}()
	return work()
}

var errNull = errors.New("there is a null, though the schema allows none")

func setNull(b *record.Batch, row, col int) error {
	if !b.Schema.Columns()[col].Nullable {
		return errNull
	}
	b.SetNull(row, col)
	return nil
}

func setText(b *record.Batch, row, col int, text []byte) error {
	switch {
	case len(text) > record.MaxRowText || len(b.Heap) > math.MaxInt32:
		return fmt.Errorf("the row has more than %d bytes of text; leave the column out with --exclude", record.MaxRowText)
	case !utf8.Valid(text):
		return fmt.Errorf("%.40q is not UTF-8 text; leave the column out with --exclude", text)
	}
	b.SetText(row, col, text)
	return nil
}

// decimal stores numbers that are integers over a power of ten.
type decimal struct {
	scale int
	// rounds says that the user has chosen a float, whatever it loses.
	rounds bool
}

// sureDigits is the least integer whose digits a float64 might not give back.
var sureDigits = big.NewInt(1e15)

// newDecimal sets c's type: i64 or f64, unless the user declares a float or a string.
func newDecimal(c *column, declared record.Type, precision, scale int) decimal {
	switch c.Type = record.Float64; {
	case declared.Float(), declared == record.String:
		c.Type = declared
	case scale == 0 && precision <= 18:
		c.Type = record.Int64
	}
	return decimal{scale, declared.Float()}
}

func (d decimal) store(b *record.Batch, row, col int, unscaled *big.Int) error {
	c := b.Schema.Columns()[col]
	if c.Type == record.Int64 && unscaled.IsInt64() {
		b.SetInt(row, col, unscaled.Int64())
		return nil
	}
	if c.Type == record.Float64 && unscaled.CmpAbs(sureDigits) < 0 && 0 <= d.scale && d.scale <= 22 {
		b.SetFloat(row, col, float64(unscaled.Int64())/math.Pow10(d.scale)) // both are exact
		return nil
	}
	if d.scale < -308 || d.scale > 308 {
		return fmt.Errorf("a decimal cannot have the scale %d", d.scale)
	}
	exact, _ := new(big.Rat).SetString(fmt.Sprintf("%ve%d", unscaled, -d.scale))
	text := exact.FloatString(max(d.scale, 0))
	if c.Type == record.String {
		return setText(b, row, col, []byte(text))
	}
	f, err := strconv.ParseFloat(text, 8*c.Type.Size())
	if back, _ := new(big.Rat).SetString(strconv.FormatFloat(f, 'g', -1, 64)); err != nil || !c.Type.Float() || !d.rounds && back.Cmp(exact) != 0 {
		return fmt.Errorf("%s has more digits than a float holds; keep them with --type %[2]s=string, or round them with --type %[2]s=f64", text, c.Name)
	}
	b.SetFloat(row, col, f)
	return nil
}
