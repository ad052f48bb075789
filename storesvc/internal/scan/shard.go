// Package scan reads committed shards: it prunes runs by the manifest and pages
// by their directories, and filters, sorts and projects what is left.
package scan

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
)

// Manifest is a shard's manifest, checked and ready for use. It is immutable.
type Manifest struct {
	*peerpb.Manifest
	schema *record.Schema
	key    int // negative if there is none
	// byBlock returns the runs in order of their blocks' numbers.
	byBlock func() []*peerpb.Run
}

// NewManifest checks m.
func NewManifest(m *peerpb.Manifest) (_ *Manifest, err error) {
	out := &Manifest{Manifest: m}
	if len(m.Columns) == 0 {
		return out, nil // an id index
	}
	if out.schema, err = wire.Schema(m.Columns); err != nil {
		return nil, err
	}
	out.key = out.schema.Index(m.Key)
	out.byBlock = sync.OnceValue(func() []*peerpb.Run {
		return slices.SortedFunc(slices.Values(m.Runs), func(a, b *peerpb.Run) int { return cmp.Compare(a.FirstBlock, b.FirstBlock) })
	})
	return out, nil
}

// Shard is a shard opened for one call. Since its files stay open, the call is
// not disturbed if the epoch is replaced or removed meanwhile.
type Shard struct {
	*Manifest
	epoch   int64
	filter  *peerpb.Filter
	keys    order.Range
	files   []*runfile.File
	runs    []*peerpb.Run // those that may hold keys of the filter, by least key
	keyless []*peerpb.Run

	runsRead, blocksRead, bytesRead atomic.Int64
}

// Open opens the files that a filter needs.
func Open(m *Manifest, epoch int64, filter *peerpb.Filter, open func(name string) (vfs.Reader, string, error)) (*Shard, error) {
	s := &Shard{Manifest: m, epoch: epoch, filter: filter, files: make([]*runfile.File, len(m.Files))}
	s.keys = order.Range{Min: filter.GetMinKey(), Max: filter.GetMaxKey()}
	for _, run := range m.Runs {
		switch {
		case filter.GetFiles() != nil && !slices.Contains(filter.Files, m.Files[run.File].Name):
			continue
		case run.Keyless && filter.GetKeyless():
			s.keyless = append(s.keyless, run)
		case !run.Keyless && !keysOf(run).Intersect(s.keys).Empty():
			s.runs = append(s.runs, run)
		default:
			continue
		}
		if s.files[run.File] == nil {
			f, path, err := open(m.Files[run.File].Name)
			if err != nil {
				s.Close()
				return nil, err
			}
			s.files[run.File] = &runfile.File{Reader: f, Path: path, Schema: m.schema}
		}
	}
	return s, nil
}

func keysOf(run *peerpb.Run) order.Range { return order.Range{Min: run.MinKey, Max: run.MaxKey} }

// Close closes the files.
func (s *Shard) Close() {
	for _, f := range s.files {
		if f != nil {
			_ = f.Close() // nothing was written
		}
	}
}

// Stats says what has been read so far.
func (s *Shard) Stats() *pb.Stats {
	return &pb.Stats{RunsRead: s.runsRead.Load(), BlocksRead: s.blocksRead.Load(), BytesRead: s.bytesRead.Load()}
}

func (s *Shard) openRun(info *peerpb.Run) (*runfile.Run, error) {
	run, err := s.files[info.File].OpenRun(info)
	if err == nil {
		s.runsRead.Add(1)
		s.bytesRead.Add(int64(run.DirectorySize()))
	}
	return run, err
}

// account moves a decoder's count of bytes to the shard's.
func (s *Shard) account(d *runfile.Decoder) {
	s.bytesRead.Add(d.BytesRead)
	d.BytesRead = 0
}
