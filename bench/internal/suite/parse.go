package suite

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/bench/internal/duck"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/internal/input"
	"github.com/sluicedb/sluice/internal/record"
)

// parsedFloats follow an id and a type in each row.
var parsedFloats = strings.Fields("x y z vx vy vz c_ke c_pe")

// textFile is one way to write the rows.
type textFile struct {
	name, header string
	delimiter    byte
	// digits are those of each float; -1 for as many as it takes.
	digits int
	quoted bool // the type is a label in quotes
}

func parsing(r *trial) error {
	rows, names := r.Rows/8, append([]string{"id", "type"}, parsedFloats...)
	db, err := r.duck()
	if err != nil {
		return err
	}
	r.Text("Each parses a cached file of %d rows, an id, a type and %d floats, on all cores, and keeps nothing. Sluice finds the format and the types; "+
		"DuckDB is told them, and takes each column's maximum. Both are first held to the same sums.", rows, len(parsedFloats))
	r.Comparisons()
	csv := strings.Join(names, ",") + "\n"
	for _, f := range []textFile{
		{"LAMMPS dump", fmt.Sprintf("ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n%d\nITEM: ATOMS %s\n", rows, strings.Join(names, " ")), ' ', 6, false},
		{"CSV, 6 digits", csv, ',', 6, false},
		{"CSV, all digits and quoted text", csv, ',', -1, true},
	} {
		path := r.path("rows.txt")
		size, err := f.write(path, rows, r.Seed)
		if err == nil {
			err = f.check(db, path)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		ours := &measure.Contender{Name: "Sluice", Run: func(int) error { return parseFile(path, func(*record.Batch) error { return nil }) }}
		theirs := &measure.Contender{Name: "DuckDB's read_csv", Run: func(int) error { return db.Exec("SELECT max(COLUMNS(*)) FROM " + f.readCSV(path)) }}
		if err := cmp.Or(measure.Race(r.ctx, 1, r.fewRepeats(), ours, theirs), r.profile(strings.Fields(f.name)[1], ours)); err != nil {
			return err
		}
		r.Speedup(fmt.Sprintf("%s, %s", f.name, report.MB.Of(float64(size))), ours, theirs, report.Seconds, report.AtLeast(1))
	}
	return nil
}

func (f textFile) write(path string, rows int, seed uint64) (size int, err error) {
	file, err := os.Create(path)
	if err != nil {
		return 0, err
	}
	out, random := bufio.NewWriter(file), rand.New(rand.NewPCG(seed, 0)) // out keeps its first error
	size, _ = out.WriteString(f.header)
	for row := range rows {
		line := append(strconv.AppendInt(out.AvailableBuffer(), int64(row+1), 10), f.delimiter)
		if kind := random.IntN(3); f.quoted {
			line = strconv.AppendQuote(line, []string{"Fe", "Ni", "O, ionised"}[kind])
		} else {
			line = append(line, byte('1'+kind))
		}
		for range parsedFloats {
			line = strconv.AppendFloat(append(line, f.delimiter), random.NormFloat64()*math.Pow10(random.IntN(6)-3), 'g', f.digits, 64)
		}
		n, _ := out.Write(append(line, '\n'))
		size += n
	}
	return size, cmp.Or(out.Flush(), file.Sync(), file.Close())
}

func (f textFile) readCSV(path string) string {
	kind, quote := "INTEGER", ""
	if f.quoted {
		kind, quote = "VARCHAR", `"`
	}
	return fmt.Sprintf("read_csv(%s, auto_detect = false, header = false, skip = %d, delim = '%c', quote = '%s', columns = {id: BIGINT, type: %s, %s: DOUBLE})",
		duck.Quote(path), strings.Count(f.header, "\n"), f.delimiter, quote, kind, strings.Join(parsedFloats, ": DOUBLE, "))
}

func parseFile(path string, use func(*record.Batch) error) error {
	in, err := input.Open([]string{path}, input.Options{})
	if err != nil {
		return err
	}
	defer in.Close()
	e, err := in.Next()
	if err != nil {
		return err
	}
	return e.Parts[0].Read(use)
}

// check compares the sums of the ids and of the floats, which are scaled to integers so that their order does not matter.
func (f textFile) check(db *duck.DB, path string) error {
	const scale = 1 << 24
	var ours, theirs int64
	terms := "id"
	for _, name := range parsedFloats {
		terms += fmt.Sprintf(" + floor(%s * %d)::BIGINT", name, scale)
	}
	_, err := db.Query(func(row []byte, _ int) { theirs = int64(binary.LittleEndian.Uint64(row)) }, "SELECT sum("+terms+")::BIGINT FROM "+f.readCSV(path))
	if err = cmp.Or(err, parseFile(path, func(b *record.Batch) error {
		for row := range b.Len() {
			ours += b.Int(row, 0)
			for i := range parsedFloats {
				ours += int64(math.Floor(b.Float(row, 2+i) * scale))
			}
		}
		return nil
	})); err == nil && ours != theirs {
		err = fmt.Errorf("the values add up to %d, but in DuckDB to %d", ours, theirs)
	}
	return err
}
