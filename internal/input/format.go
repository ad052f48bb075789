package input

import (
	"bytes"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// format is one kind of file.
type format struct {
	name string
	key  string
	// match recognises the first headBytes of the content, or all of a shorter
	// one. Formats without it have no header, and so no step of their own.
	match func(head []byte) bool
	open  func(*file, *stream) reader
}

// reader cuts a stream into frames. Calls of next and read alternate.
type reader interface {
	// next reads a frame's header, or returns io.EOF. With another error, the
	// frame still has the step if the header was sound that far.
	next() (frame, error)
	// read delivers the frame's rows and reports whether the file is known to end there.
	read(*sink) (last bool, err error)
	// park gives up what memory it can until the next call.
	park()
	// release gives up all of it.
	release()
}

// frame is what a header says of one step's rows.
type frame struct {
	step    int64 // or noStep
	schema  *record.Schema
	empty   bool // no row settled the types, so only the column names count
	rank    int  // or noRank
	ranks   int  // 0 if not stated, and then there is no species either
	species int
}

const (
	noStep    = -1
	noRank    = -1
	headBytes = 64
)

var (
	carpFormat   = &format{name: "carp", key: "energy", open: openRaw}
	lammpsFormat = &format{name: "lammps", match: matchLAMMPS, open: openLAMMPS}
	rawFormat    = &format{name: "raw", open: openRaw}
	vpicFormat   = &format{name: "vpic", match: matchVPIC, open: openVPIC}

	formats = []*format{carpFormat, lammpsFormat, rawFormat, vpicFormat}

	carpSchema = record.MustSchema("energy:f32")
)

// foreign lists files that must not be mistaken for raw records.
var foreign = []struct{ magic, what string }{
	{"\x28\xb5\x2f\xfd", "compressed with zstd (pipe it in through zstd -dc)"},
	{"\xfd7zXZ\x00", "compressed with xz (pipe it in through xz -dc)"},
	{"BZh91AY&SY", "compressed with bzip2 (pipe it in through bzip2 -dc)"},
	{"\xff\xfeI\x00T\x00", "UTF-16 text (save it as UTF-8)"},
	{"\xfe\xff\x00I\x00T", "UTF-16 text (save it as UTF-8)"},
	{"\x89HDF\r\n", "an HDF5 file"},
	{"\x93NUMPY", "a NumPy file"},
	{"PAR1\x15", "a Parquet file"},
}

// Formats lists the values of Options.Format.
func Formats() []string {
	names := make([]string, len(formats))
	for i, f := range formats {
		names[i] = f.name
	}
	return names
}

func (o Options) check() error {
	switch {
	case o.Format != "" && !slices.Contains(Formats(), o.Format):
		return fault.Invalid.Errorf("no format %q; the formats are %s", o.Format, strings.Join(Formats(), ", "))
	case o.Schema == nil && o.Format == rawFormat.name:
		return fault.Invalid.Errorf("--format raw needs --schema, such as energy:f32,id:u64")
	case o.Schema == nil:
		return nil
	}
	for _, c := range o.Schema.Columns() {
		if c.Nullable || c.Type == record.String {
			return fault.Invalid.Errorf("--schema has %v, but raw records hold neither strings nor nulls", c)
		}
	}
	return nil
}

func byContent(head []byte) *format {
	for _, f := range formats {
		if f.match != nil && f.match(head) {
			return f
		}
	}
	return nil
}

// recognise chooses a file's format: by flag, else content, else name, else --schema.
func recognise(f *file, head []byte, readErr error, o Options) (*format, error) {
	if o.Format != "" {
		return formats[slices.Index(Formats(), o.Format)], nil
	}
	if found := byContent(head); found != nil {
		return found, nil
	}
	what := "not in a known format"
	other := slices.IndexFunc(foreign, func(k struct{ magic, what string }) bool {
		return bytes.HasPrefix(head, []byte(k.magic))
	})
	_, _, carp := carpName(f.name)
	switch {
	case other >= 0:
		what = foreign[other].what
	case carp && o.Schema != nil && !o.Schema.Equal(carpSchema):
		return nil, fault.Invalid.Errorf("%s: named like a CARP trace (%v), but --schema differs; add --format raw or leave --schema out", f.name, carpSchema)
	case carp:
		return carpFormat, nil
	case o.Schema != nil:
		return rawFormat, nil
	case readErr != nil:
		return nil, f.errorf("%w", readErr)
	case len(head) == 0:
		what = "empty"
	}
	return nil, f.errorf("the file is %s; the formats are %s; for packed records use --format raw --schema NAME:TYPE,...",
		what, strings.Join(Formats(), ", "))
}
