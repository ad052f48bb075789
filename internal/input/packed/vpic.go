package packed

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// A VPIC particle dump, version 0, is a packed header and then the particles.
//
//	  0  sizes of a byte (in bits), short, int, float and double
//	  5  0xCAFE, 0xDEADBEEF, float 1 and double 1, to show the byte order
//	 23  int32 version, dump type, step, nx, ny, nz
//	 47  float32 dt, dx, dy, dz, x0, y0, z0, cvac, eps0, damp
//	 87  int32 rank, ranks, species; float32 q/m
//	103  int32 record size, dimensions, count
const (
	vpicHeaderBytes = 115
	vpicSizes       = "\x08\x02\x04\x04\x08"
	vpicConstants   = "\xfe\xca" + "\xef\xbe\xad\xde" + "\x00\x00\x80\x3f" + "\x00\x00\x00\x00\x00\x00\xf0\x3f"
	vpicParticles   = 3 // the dump type
)

var vpicSchema = record.MustSchema("dx:f32,dy:f32,dz:f32,i:i32,ux:f32,uy:f32,uz:f32,w:f32")

// VPICMagicBytes is how much of a dump MatchVPIC needs.
const VPICMagicBytes = len(vpicSizes)

// MatchVPIC takes either half of the signature, so that a dump with damage in
// the other is refused instead of being read as a CARP trace.
func MatchVPIC(head []byte) bool {
	n := len(vpicSizes)
	return len(head) >= n && (string(head[:n]) == vpicSizes || bytes.HasPrefix(head[n:], []byte(vpicConstants)))
}

type vpicReader struct {
	file  *frame.File
	step  int64
	count int64
	read  bool
}

// OpenVPIC reads what MatchVPIC recognises.
func OpenVPIC(f *frame.File) frame.Reader { return &vpicReader{file: f} }

func (r *vpicReader) Next() (frame.Frame, error) {
	f := r.file
	fr := frame.Frame{Step: frame.NoStep, Schema: vpicSchema}
	if r.read {
		return fr, cmp.Or(r.end(), io.EOF)
	}
	var h [vpicHeaderBytes]byte
	n, err := frame.Fill(f.Content, h[:])
	field := func(at int) int { return int(int32(binary.LittleEndian.Uint32(h[at:]))) }
	const signature = vpicSizes + vpicConstants
	switch k := min(n, len(signature)); {
	case string(h[5:7]) == "\xca\xfe":
		return fr, f.Errorf("header: the VPIC dump is big-endian, and only little-endian ones are read")
	case string(h[:k]) != signature[:k]:
		return fr, f.Errorf("header: the first %d bytes are not the constants that begin a VPIC dump", len(signature))
	case n < len(h) && err == io.EOF:
		return fr, f.Errorf("header: the file is cut off after %d of a VPIC header's %d bytes", n, len(h))
	case n < len(h):
		return fr, f.Errorf("header: %w", err)
	case field(23) != 0:
		return fr, f.Errorf("header: VPIC dump version %d, but only version 0 is read", field(23))
	case field(31) < 0:
		return fr, f.Errorf("header: the step is %d", field(31))
	}
	fr.Step, fr.Rank, fr.Ranks, fr.Species = int64(field(31)), field(87), field(91), field(95)
	r.step, r.count = fr.Step, int64(field(111))
	number := func(at int) float32 { return math.Float32frombits(uint32(field(at))) }
	fr.Tags = []frame.Tag{
		{Name: "time", Value: fmt.Sprint(float32(r.step) * number(47))},
		{Name: "species", Value: fmt.Sprint(fr.Species)},
		{Name: "charge_to_mass", Value: fmt.Sprint(number(99))},
	}
	switch {
	case field(27) != vpicParticles:
		return fr, f.Errorf("step %d, header: VPIC dump type %d, but only particle dumps (type %d) are read", r.step, field(27), vpicParticles)
	case fr.Rank < 0 || fr.Rank >= fr.Ranks:
		return fr, f.Errorf("step %d, header: rank %d of %d is impossible", r.step, fr.Rank, fr.Ranks)
	case field(103) != vpicSchema.Width():
		return fr, f.Errorf("step %d, header: particles of %d bytes, not %d; read others with --format raw --schema once the header is removed", r.step, field(103), vpicSchema.Width())
	case field(107) != 1 || r.count < 0:
		return fr, f.Errorf("step %d, header: %d particles in %d dimensions are not a list", r.step, r.count, field(107))
	case f.Size >= 0:
		return fr, r.whole(f.Size - vpicHeaderBytes)
	}
	return fr, nil
}

func (r *vpicReader) whole(size int64) error {
	switch w := int64(vpicSchema.Width()); {
	case size < r.count*w:
		return r.file.Errorf("step %d: the file is cut off after %d of %d particles", r.step, size/w, r.count)
	case size > r.count*w:
		return r.file.Errorf("step %d: more bytes follow the %d particles that the header lists", r.step, r.count)
	}
	return nil
}

func (r *vpicReader) Read(out *frame.Sink) (last bool, err error) {
	r.read = true
	size, err := copyRecords(r.file, r.step, out, r.count*int64(vpicSchema.Width()))
	if err = cmp.Or(err, r.whole(size)); err != nil || r.file.Live {
		return false, err
	}
	return true, r.end()
}

// end checks that nothing follows the particles.
func (r *vpicReader) end() error {
	n, err := frame.Fill(r.file.Content, make([]byte, 1))
	if n == 0 && err != io.EOF && !errors.Is(err, frame.ErrStopped) {
		return r.file.Errorf("step %d: %w", r.step, err)
	}
	return r.whole(r.count*int64(vpicSchema.Width()) + int64(n))
}

func (*vpicReader) Park()    {}
func (*vpicReader) Release() {}
