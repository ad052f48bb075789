package lammps

import (
	"bytes"
	"io"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/textfile"
)

const cfgCount = "Number of particles"

// A file of the cfg style is one snapshot in AtomEye's extended format. A mass
// and an element, each on a line, hold for the atoms after them.
//
//	Number of particles = 1
//	H0(1,1) = 3.17 A
//	.NO_VELOCITY.
//	entry_count = 4
//	auxiliary[0] = id
//	1.000000
//	C
//	0.5 0.25 0 7
type cfgReader struct{ dump }

// MatchCFG recognises the cfg style.
func MatchCFG(head []byte) bool {
	return bytes.HasPrefix(bytes.TrimPrefix(head, []byte(textfile.ByteOrderMark)), []byte(cfgCount))
}

// OpenCFG reads what MatchCFG recognises. The step is the path's.
func OpenCFG(f *frame.File) frame.Reader { return &cfgReader{newDump(f)} }

func (r *cfgReader) Next() (frame.Frame, error) {
	if r.begin(MatchCFG) != nil {
		return frame.Frame{}, io.EOF
	}
	r.frame.Step, r.rows.Step = r.file.Step, r.file.Step
	err := r.header()
	return r.frame, err
}

func (r *cfgReader) header() error {
	motion, auxiliary, entries := []string{"vx", "vy", "vz"}, []string(nil), int64(-1)
	for ; ; r.lines.Consume() {
		if r.rows.Count == 0 && r.lines.Ended() {
			break
		}
		line, err := r.headerLine(false)
		if err != nil {
			return err
		}
		key, value, isKey := strings.Cut(strings.TrimPrefix(string(line), textfile.ByteOrderMark), "=")
		first, _ := text.CutField([]byte(value))
		n, isCount := text.Count(first)
		if key = strings.TrimSpace(key); key == ".NO_VELOCITY." {
			motion = nil
		} else if !isKey && key[:min(len(key), 1)] != "#" {
			break
		}
		switch {
		case key == cfgCount && isCount:
			r.rows.Count = n
		case key == "entry_count" && isCount:
			entries = n
		case key == "A":
			r.tag("scale", string(first))
		case strings.HasPrefix(key, "H0("):
			r.tag("box", string(first))
		case strings.HasPrefix(key, "auxiliary["):
			auxiliary = append(auxiliary, string(first))
		}
	}
	names := append(append([]string{"mass", "element", "xs", "ys", "zs"}, motion...), auxiliary...)
	if r.rows.Count < 0 || entries != int64(len(names)-2) {
		return r.errorf("the header lacks the number of particles, or an entry_count of %d; only extended CFG is read", len(names)-2)
	}
	r.frame.Empty = r.rows.Count == 0
	return r.setLayout(names, false)
}

func (r *cfgReader) Read(out *frame.Sink) (bool, error) {
	if err := r.watched(out, r.readAtoms); err != nil {
		return true, err
	}
	if !r.file.Live && !r.lines.Ended() {
		return true, r.errorf("more follows the %d atoms that the header lists", r.rows.Count)
	}
	return true, nil
}

func (r *cfgReader) readAtoms(out *frame.Sink) error {
	l, b := r.rows.Layout, frame.NewBatch(r.frame.Schema)
	defer frame.Recycle(b)
	var kind [2][]byte // the mass and the element
	for done := int64(0); done < r.rows.Count; r.lines.Consume() {
		line, err := r.lines.Peek()
		if err == io.EOF || err == nil && r.lines.Open {
			return r.errorf("the file is cut off after %d of %d atoms", done, r.rows.Count)
		} else if err != nil {
			return r.errorf("%w", err)
		}
		fields := bytes.Fields(line)
		switch {
		case len(fields) == 1 && text.IsLabel(fields[0]):
			kind[1] = append(kind[1][:0], fields[0]...)
			continue
		case len(fields) == 1:
			kind[0] = append(kind[0][:0], fields[0]...)
			continue
		case len(fields) != len(l.Fields)-len(kind):
			return r.errorf("%d values, but the header lists %d", len(fields), len(l.Fields)-len(kind))
		}
		b.Grow(1)
		for k, field := range append(kind[:], fields...) {
			if err := l.Store(b, k, field, false); err != nil {
				return r.errorf("column %s: %.40q %w", r.names[k], field, err)
			}
		}
		if done++; b.Size() >= record.BatchBytes/2 {
			if err := out.Flush(b); err != nil {
				return err
			}
		}
	}
	return out.Flush(b)
}
