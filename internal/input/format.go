package input

import (
	"slices"

	"github.com/sluicedb/sluice/internal/input/columnar"
	"github.com/sluicedb/sluice/internal/input/csv"
	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/lammps"
	"github.com/sluicedb/sluice/internal/input/npy"
	"github.com/sluicedb/sluice/internal/input/packed"
	"github.com/sluicedb/sluice/internal/input/xyz"
	"github.com/sluicedb/sluice/internal/record"
)

// format is one kind of file.
type format struct {
	name string
	key  string
	// match recognises the start of the content, if the format has a header that allows it.
	match func(head []byte) bool
	open  func(*file) frame.Reader

	text bool
	// stepped says that every frame states its step.
	stepped bool
	// table says that a file is one frame, which ends where the file does.
	table bool
	// finished says that a file cannot be read while it grows.
	finished bool
}

func opener(open func(*frame.File) frame.Reader) func(*file) frame.Reader {
	return func(f *file) frame.Reader { return open(&f.info) }
}

var (
	arrowFormat   = &format{name: "arrow", match: columnar.MatchArrow, open: opener(columnar.OpenArrow), table: true, finished: true}
	carpFormat    = &format{name: "carp", key: "energy", open: openCARP, table: true}
	csvFormat     = &format{name: "csv", open: opener(csv.Open), text: true, table: true}
	lammpsFormat  = &format{name: "lammps", match: lammps.Match, open: opener(lammps.Open), text: true, stepped: true}
	cfgFormat     = &format{name: "lammps-cfg", match: lammps.MatchCFG, open: opener(lammps.OpenCFG), text: true}
	yamlFormat    = &format{name: "lammps-yaml", match: lammps.MatchYAML, open: opener(lammps.OpenYAML), text: true, stepped: true}
	npyFormat     = &format{name: "npy", match: npy.Match, open: opener(npy.Open), table: true, finished: true}
	parquetFormat = &format{name: "parquet", match: columnar.MatchParquet, open: opener(columnar.OpenParquet), table: true, finished: true}
	rawFormat     = &format{name: "raw", open: func(f *file) frame.Reader { return packed.OpenRaw(&f.info, f.schema, noRank) }, table: true}
	vpicFormat    = &format{name: "vpic", match: packed.MatchVPIC, open: opener(packed.OpenVPIC), stepped: true}
	xyzFormat     = &format{name: "xyz", match: xyz.Match, open: opener(xyz.Open), text: true}

	formats = []*format{arrowFormat, carpFormat, csvFormat, lammpsFormat, cfgFormat, yamlFormat, npyFormat, parquetFormat, rawFormat, vpicFormat, xyzFormat}

	carpSchema = record.MustSchema("energy:f32")
)

func openCARP(f *file) frame.Reader {
	_, rank, _ := carpName(f.name)
	return packed.OpenRaw(&f.info, carpSchema, rank)
}

// Formats lists the values of Options.Format.
func Formats() []string {
	names := make([]string, len(formats))
	for i, f := range formats {
		names[i] = f.name
	}
	return names
}

func named(name string) *format {
	if i := slices.Index(Formats(), name); i >= 0 {
		return formats[i]
	}
	return nil
}

// byContent looks among the formats of text, or among the others.
func byContent(head []byte, text bool) *format {
	for _, f := range formats {
		if f.text == text && f.match != nil && f.match(head) {
			return f
		}
	}
	return nil
}
