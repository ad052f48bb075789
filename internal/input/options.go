package input

import (
	"slices"
	"strings"
	"time"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/textfile"
)

// Options say what the files cannot.
type Options struct {
	// Format is one of Formats, or "" to detect it for each file.
	Format string
	// Schema describes raw records. It implies the raw format for files that
	// are not recognised as another. To a table of text it gives types, and
	// names if it has no header.
	Schema *record.Schema
	// Encoding is that of text without a byte-order mark; nil is UTF-8.
	Encoding *textfile.Encoding
	// Epoch numbers the files whose content and path give no step.
	Epoch *int64
	// Fallback numbers those that nothing else does.
	Fallback int64
	// EpochColumn, if set, names the column that says which epoch a row is of.
	EpochColumn string
	// Rename applies after Exclude and Types, and before everything else that names a column.
	Rename []Renaming
	// RowNumber, if set, names a further column: each row's place in its frame, from 0.
	RowNumber string
	// Follow, if set, has files read as they grow.
	Follow *Follow
	// Progress, if set, is called from any goroutine with each further count
	// of file bytes consumed.
	Progress func(bytes int64)

	frame.Options
}

// Renaming gives a column another name.
type Renaming struct{ From, To string }

// Follow says when files have stopped growing.
type Follow struct {
	// Stop is closed to end the files where they then end.
	Stop <-chan struct{}
	// Idle, unless 0, is how long a file may fail to grow.
	Idle time.Duration
}

func (o *Options) check() error {
	switch {
	case o.Format != "" && named(o.Format) == nil:
		return fault.Invalid.Errorf("no format %q; the formats are %s", o.Format, strings.Join(Formats(), ", "))
	case o.Schema == nil && o.Format == rawFormat.name:
		return fault.Invalid.Errorf("--format raw needs --schema, such as energy:f32,id:u64")
	}
	return nil
}

func (o *Options) describesCells() bool {
	return o.Delimiter != 0 || o.Decimal != 0 || o.Thousands != 0 || o.Nulls != nil || o.Skip != nil
}

// forReaders says everything in the files' own names for the columns.
func (o *Options) forReaders() *frame.Options {
	r := o.Options
	if o.EpochColumn != "" {
		r.Whole = append(slices.Clip(r.Whole), o.EpochColumn)
	}
	for _, names := range []*[]string{&r.Indexed, &r.Whole} {
		*names = slices.Clone(*names)
		for i, name := range *names {
			if at := slices.IndexFunc(o.Rename, func(r Renaming) bool { return strings.EqualFold(r.To, name) }); at >= 0 {
				(*names)[i] = o.Rename[at].From
			}
		}
	}
	if o.Schema != nil {
		r.Unnamed = record.Names(o.Schema.Columns())
	}
	return &r
}
