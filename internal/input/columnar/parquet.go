package columnar

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// MatchParquet looks at the byte after the magic number too, since "PAR1" is also text.
func MatchParquet(head []byte) bool {
	return bytes.HasPrefix(head, []byte("PAR1")) && len(head) > 4 && head[4] < ' ' && head[4] != '\t' && head[4] != '\n' && head[4] != '\r'
}

// parquetReader holds one page of each column at a time.
type parquetReader struct {
	file    *frame.File
	parquet *parquet.File
	leaves  []leaf
}

// leaf is a column that is stored, and how far its chunk has been read.
type leaf struct {
	index  int
	store  storeValue
	pages  parquet.Pages
	page   parquet.Page
	values parquet.ValueReader
}

// OpenParquet reads a file as one frame.
func OpenParquet(f *frame.File) frame.Reader { return &parquetReader{file: f} }

func (*parquetReader) Park()    {}
func (*parquetReader) Release() {}

func (r *parquetReader) Next() (frame.Frame, error) {
	fr := frame.Frame{Step: r.file.Step, Rank: frame.NoRank}
	if err := guarded(func() error { return r.open(&fr) }); err != nil {
		return fr, r.file.Errorf("%w", err)
	}
	return fr, nil
}

func (r *parquetReader) open(fr *frame.Frame) error {
	whole, err := r.file.Content.Whole()
	if err != nil {
		return err
	}
	r.parquet, err = parquet.OpenFile(whole, whole.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true), parquet.ReadBufferSize(32<<10))
	if err != nil {
		return fmt.Errorf("the Parquet file is cut off or damaged (%w)", err)
	}
	top := r.parquet.Root().Columns()
	names, elements := make([]string, len(top)), r.parquet.Metadata().Schema[1:]
	for i, c := range top {
		names[i] = c.Name()
	}
	columns, leaves := make([]column, len(top)), make([]leaf, len(top))
	for i, declared := range r.file.Options.Declared(names) {
		columns[i].Name, columns[i].Nullable, columns[i].note = names[i], top[i].Optional(), "nested"
		if top[i].Leaf() && !top[i].Repeated() {
			columns[i].note = ""
			leaves[i] = leaf{index: top[i].Index(), store: parquetType(&columns[i], top[i].Type(), &elements[0], declared.Type)}
		}
		elements = pastSubtree(elements)
	}
	places, err := choose(r.file, fr, columns)
	for _, i := range places {
		r.leaves = append(r.leaves, leaves[i])
	}
	return err
}

func pastSubtree(elements []format.SchemaElement) []format.SchemaElement {
	for open := int32(1); open > 0; elements = elements[1:] {
		open += elements[0].NumChildren.V - 1
	}
	return elements
}

func (r *parquetReader) Read(out *frame.Sink) (bool, error) {
	b := frame.NewBatch(out.Schema)
	defer frame.Recycle(b)
	buf := make([]parquet.Value, 1024)
	var done int64
	for _, group := range r.parquet.RowGroups() {
		for i := range r.leaves {
			r.leaves[i].pages = nil
		}
		for end := done + group.NumRows(); done < end; {
			n := int(min(end-done, int64(batchRows(b.Schema))))
			b.Grow(n)
			for col := range r.leaves {
				row := 0
				if err := guarded(func() (err error) {
					row, err = r.leaves[col].fill(b, col, group, buf)
					return err
				}); err != nil {
					return true, r.file.Errorf("row %d, column %s: %w", done+int64(row), b.Schema.Columns()[col].Name, err)
				}
			}
			if err := out.Flush(b); err != nil {
				return true, err
			}
			done += int64(n)
		}
		for i := range r.leaves {
			r.leaves[i].close()
		}
	}
	if listed := r.parquet.NumRows(); done != listed {
		return true, r.file.Errorf("the footer lists %d rows, but its row groups have %d", listed, done)
	}
	return true, nil
}

// fill gives every row of b the column's next value. With an error it returns the row.
func (l *leaf) fill(b *record.Batch, col int, group parquet.RowGroup, buf []parquet.Value) (row int, err error) {
	if l.pages == nil {
		l.pages = group.ColumnChunks()[l.index].Pages()
	}
	for rows := b.Len(); row < rows; {
		if l.values == nil {
			parquet.Release(l.page)
			if l.page, err = l.pages.ReadPage(); err == io.EOF {
				return row, errors.New("the column ends before its row group does")
			} else if err != nil {
				return row, fmt.Errorf("the page is damaged (%w)", err)
			}
			l.values = l.page.Values()
		}
		n, err := l.values.ReadValues(buf[:min(len(buf), rows-row)])
		if err == io.EOF {
			l.values = nil
		} else if err != nil || n == 0 {
			return row, fmt.Errorf("the page is damaged (%w)", cmp.Or(err, io.ErrNoProgress))
		}
		for i := range buf[:n] {
			if v := &buf[i]; v.IsNull() {
				err = setNull(b, row, col)
			} else {
				err = l.store(b, row, col, v)
			}
			if err != nil {
				return row, err
			}
			row++
		}
	}
	return row, nil
}

func (l *leaf) close() {
	if parquet.Release(l.page); l.pages != nil {
		_ = l.pages.Close() // it only returns buffers
	}
	l.page, l.values = nil, nil
}
