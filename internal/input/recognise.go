package input

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/input/csv"
	"github.com/sluicedb/sluice/internal/input/lammps"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/textfile"
)

const (
	// headBytes are enough to recognise any format but those that need lines.
	headBytes = 32
	// maxHead is as far as those are looked for.
	maxHead = 64 << 10
)

const isHDF5 = "an HDF5 file; Gadget and openPMD snapshots are read by Sluice's Python package: python -m sluice ingest DATASET FILE --key COL"

// foreign lists files that must not be mistaken for raw records or a table.
var foreign = []struct{ magic, what string }{
	{"\x89HDF\r\n", isHDF5},
	{"PK\x03\x04", "a ZIP archive; unpack it (an .npz too), or save a spreadsheet as CSV"},
	{"\xd0\xcf\x11\xe0\xa1\xb1", "an Office document; save it as CSV"},
	{"PARE\x15", "an encrypted Parquet file"},
	{"FEA1\x00", "a Feather file of version 1; save it as version 2"},
	{"\x04\x22\x4d\x18", "compressed with LZ4; pipe it in through lz4 -dc"},
	{"\xf8\xff\xff\xff\xff\xff\xff\xffDUMPATOM", "a binary LAMMPS dump; convert it with LAMMPS's binary2txt"},
	{"\xf6\xff\xff\xff\xff\xff\xff\xffDUMPCUSTOM", "a binary LAMMPS dump; convert it with LAMMPS's binary2txt"},
}

// recognise chooses the file's coding and format: by flag, else content, else name, else --schema.
func (f *file) recognise(o *Options) (*format, error) {
	head, readErr := f.sniffCompression()
	found := cmp.Or(named(o.Format), byContent(head, false))
	if found != nil && !found.text {
		return f.binary(found, o)
	}
	for _, k := range foreign {
		if found == nil && bytes.HasPrefix(head, []byte(k.magic)) {
			return nil, f.errorf("the file is %s", k.what)
		}
	}
	extension := strings.ToLower(filepath.Ext(uncompressed(f.name)))
	if found == nil && (extension == ".h5" || extension == ".hdf5") { // whose signature may follow a user's block
		return nil, f.errorf("the file is named like %s", isHDF5)
	}
	lines := f.sniffText(head, o)
	found = cmp.Or(found, byContent(lines, true))
	_, _, carp := carpName(f.name)
	// Records can look like text by chance, if they are few or all alike.
	isText := !carp && looksLikeText(lines) && (o.Schema == nil || len(lines) >= headBytes && bytes.Contains(lines, []byte("\n")))
	switch {
	case found != nil:
	case extension == ".csv", extension == ".tsv":
		found = csvFormat
	case extension == ".xyz" && o.Schema == nil && !isText:
		found = xyzFormat
	case isText:
		f.content()
		if err := csv.Check(&f.info); err == nil {
			found = csvFormat
		} else if !errors.Is(err, csv.ErrNoTable) {
			return nil, err
		}
	}
	if found == csvFormat {
		f.src.kept = true
		if o.Schema != nil {
			own := *f.info.Options
			own.Types, f.info.Options = slices.Concat(o.Schema.Columns(), own.Types), &own
		}
	}
	if found != nil {
		return found, nil
	}
	f.coding = coding{compression: f.compression}
	return f.headless(o, head, isText, readErr)
}

// headless is for a file whose content has given nothing away.
func (f *file) headless(o *Options, head []byte, isText bool, readErr error) (*format, error) {
	what := "not in a known format"
	switch _, _, carp := carpName(f.name); {
	case carp && o.Schema != nil && !o.Schema.Equal(carpSchema):
		return nil, f.errorf("named like a CARP trace (%v), but --schema differs; add --format raw or leave --schema out", carpSchema)
	case carp:
		return f.binary(carpFormat, o)
	case isText:
		return nil, f.errorf("the file is text, but neither a dump nor a table with a column of numbers; the formats are %s; insist on one with --format", strings.Join(Formats(), ", "))
	case o.Schema != nil:
		return f.binary(rawFormat, o)
	case readErr != nil:
		return nil, f.errorf("%w", readErr)
	case len(head) == 0:
		what = "empty"
	}
	return nil, f.errorf("the file is %s; the formats are %s; for packed records use --format raw --schema NAME:TYPE,...", what, strings.Join(Formats(), ", "))
}

func (f *file) binary(found *format, o *Options) (*format, error) {
	switch found {
	case carpFormat:
		f.schema = carpSchema
	case rawFormat:
		f.schema = o.Schema
		for _, c := range o.Schema.Columns() {
			if c.Nullable || c.Type == record.String {
				return nil, f.errorf("--schema has %v, but raw records hold neither strings nor nulls", c)
			}
		}
	}
	return found, nil
}

// looksLikeText allows for a stray control character, and for a code page.
func looksLikeText(head []byte) bool {
	controls, ascii := 0, 0
	for _, c := range head {
		if c < ' ' && (c < '\t' || c > '\r') && c != 0x1a {
			controls++
		} else if c < utf8.RuneSelf {
			ascii++
		}
	}
	return controls <= len(head)/50 && 2*ascii > len(head)
}

// readHead reads until it has enough or the content ends. A pipe is not waited on for more.
func readHead(s *stream, enough func([]byte) bool) (head []byte, err error) {
	piece := make([]byte, 4<<10)
	for err == nil && len(head) < maxHead && !enough(head) {
		var n int
		n, err = s.Read(piece)
		head = append(head, piece[:n]...)
	}
	if err == io.EOF || enough(head) {
		err = nil
	}
	return head, err
}

func hasMagic(head []byte) bool {
	return len(head) >= headBytes || hasLines(head) && looksLikeText(head)
}

func hasLines(head []byte) bool { return bytes.Count(bytes.TrimLeft(head, "\r\n"), []byte("\n")) >= 3 }

// sniffCompression returns the start of the content, with any failure to read that far.
func (f *file) sniffCompression() ([]byte, error) {
	head, err := readHead(newStream(&f.src, coding{}, 0), hasMagic)
	kind := textfile.CompressionOf(head)
	for _, c := range textfile.Compressions {
		if len(head) < textfile.MagicBytes && kind == nil && strings.HasSuffix(strings.ToLower(f.name), c.Extension) {
			kind = c // and cut off
		}
	}
	if kind == nil {
		return head, err
	}
	z := newStream(&f.src, coding{compression: kind}, 0)
	inner, innerErr := readHead(z, hasMagic)
	if kind == textfile.Gzip && !strings.HasSuffix(strings.ToLower(f.name), kind.Extension) &&
		byContent(inner, false) == nil && byContent(inner, true) == nil && !inflatesOn(z, len(inner)) {
		f.falseGzip = true
		return head, err
	}
	f.compression = kind
	return inner, innerErr
}

// inflatesOn tells gzip from records that begin with its magic number by
// chance, which break the format within a few bytes.
func inflatesOn(z *stream, got int) bool {
	more, err := readHead(z, func(more []byte) bool { return len(more) >= 4<<10 })
	if err == nil {
		return true
	}
	// A small gzip file that is cut or has a wrong checksum fails at its very end.
	got += len(more)
	return z.decompressor.AtEnd() && (errors.Is(err, textfile.ErrCut) && got >= 2*headBytes || errors.Is(err, textfile.ErrChecksum) && got > 0)
}

// sniffText sets the coding that the file has if it is text, and returns its first lines.
func (f *file) sniffText(head []byte, o *Options) []byte {
	if f.encoding = textfile.MarkedEncoding(head); f.encoding == nil && !bytes.HasPrefix(head, []byte(textfile.ByteOrderMark)) {
		if f.encoding = o.Encoding; f.encoding == nil && o.Schema == nil { // small integers look like UTF-16
			f.encoding = textfile.EncodingOf(head)
		}
	}
	enough := func(lines []byte) bool {
		return hasLines(lines) || lammps.Match(lines) && bytes.Contains(lines, []byte("\n")) || len(lines) >= headBytes && !looksLikeText(lines)
	}
	if f.encoding != nil || !enough(head) {
		head, _ = readHead(newStream(&f.src, f.coding, 0), enough) // a failure is met again by the reader
	}
	if f.returns = !bytes.Contains(head, []byte("\n")) && bytes.Contains(head, []byte("\r")); f.returns {
		return bytes.ReplaceAll(head, []byte("\r"), []byte("\n"))
	}
	return head
}
