// Package rewrite writes sorted rows as files of disjoint runs, for compaction.
package rewrite

import (
	"bufio"
	"cmp"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"path/filepath"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
	"github.com/sluicedb/sluice/internal/vfs"
)

// runsPerFile sets the size of runs.
const runsPerFile = 16

// Writer adds files and runs to a manifest. Call Close even after an error.
type Writer struct {
	FS vfs.FS
	// Dir exists, and Prefix begins the name of every file that is made in it.
	Dir, Prefix string
	Schema      *record.Schema
	Key         int
	FileSize    int
	Manifest    *peerpb.Manifest
	// NextBlock is the number of the next block to be written.
	NextBlock uint32

	keys    order.Column
	page    record.Batch
	span    order.Range // of the page
	last    uint64
	keyless bool
	builder runfile.Builder
	begun   bool // the builder has a run

	files   int
	info    *peerpb.File
	file    vfs.Writer // nil between files
	buf     *bufio.Writer
	crc     hash.Hash32
	parquet *runfile.Writer
}

// Write takes rows in order of key, and then those without one.
func (w *Writer) Write(b *record.Batch) error {
	w.keys.Load(b, w.Key)
	keyed, width, runSize := len(w.keys.Keys)-len(w.keys.Keyless), w.Schema.Width(), min(w.FileSize/runsPerFile, 4<<20)
	size := w.builder.Size()
	for row, key := range w.keys.Keys {
		if row >= keyed {
			key = 0
		}
		// A run ends between two keys, unless one key has filled as much again.
		tied, filled := key == w.last && row < keyed, size+w.page.Size()
		if w.begun && (w.keyless != (row >= keyed) || filled >= runSize && !tied || filled >= 2*runSize) {
			if err := w.endRun(w.keyless != (row >= keyed), tied); err != nil {
				return err
			}
		}
		if !w.begun {
			w.begin(row >= keyed)
			size = 0
		}
		if len(w.page.Data) == 0 {
			w.span.Min = key
		}
		w.page.Append(b, row, row+1)
		if w.span.Max, w.last = key, key; len(w.page.Data) == runfile.PageRows*width || w.page.Size() >= runfile.PageBytes {
			w.endPage()
			size = w.builder.Size()
		}
	}
	return nil
}

func (w *Writer) begin(keyless bool) {
	key := w.Key
	if keyless {
		key = runfile.Unsorted
	}
	w.builder.Reset(w.Schema, key)
	w.page.Schema, w.begun, w.keyless = w.Schema, true, keyless
}

func (w *Writer) endPage() {
	if len(w.page.Data) > 0 {
		w.builder.Add(&w.page, w.span)
		w.page.Reset()
	}
}

// endRun also ends the file if that is full or must end. Files that are cut
// inside a key are cut where a run had to be.
func (w *Writer) endRun(endFile, tied bool) error {
	w.endPage()
	w.begun = false
	if w.file == nil {
		if err := w.create(); err != nil {
			return err
		}
	}
	run, err := w.parquet.Write(&w.builder)
	if err != nil {
		return err
	}
	run.File, run.FirstBlock = int32(len(w.Manifest.Files)-1), w.NextBlock
	w.Manifest.Runs, w.NextBlock = append(w.Manifest.Runs, run), w.NextBlock+run.Pages
	// Leaving room for one more run lets four files make a step.
	if !endFile && int(run.Offset)+int(run.Size) < w.FileSize-3*w.FileSize/runsPerFile && !w.parquet.Full(1<<62) {
		return nil
	}
	w.info.Continued = tied
	return w.endFile()
}

func (w *Writer) create() (err error) {
	w.info = &peerpb.File{Name: fmt.Sprintf("%s-%d.parquet", w.Prefix, w.files), Compacted: true}
	if w.file, err = w.FS.Create(filepath.Join(w.Dir, w.info.Name), false); err != nil {
		w.file = nil
		return err
	}
	w.files++
	w.Manifest.Files = append(w.Manifest.Files, w.info)
	w.crc = crc32.NewIEEE()
	w.buf = bufio.NewWriterSize(io.MultiWriter(w.file, w.crc), min(w.FileSize, 1<<20))
	w.parquet = runfile.NewWriter(w.buf, w.Schema)
	return nil
}

func (w *Writer) endFile() error {
	err := w.parquet.Close()
	if err == nil {
		err = w.buf.Flush()
	}
	if err == nil {
		err = w.file.Sync()
	}
	w.info.Size, w.info.Crc = w.parquet.Size(), w.crc.Sum32()
	err, w.file = cmp.Or(err, w.file.Close()), nil
	return err
}

// Finish writes and syncs what is left.
func (w *Writer) Finish() error {
	if !w.begun {
		return nil
	}
	return w.endRun(true, false)
}

// Close abandons a file that was not finished.
func (w *Writer) Close() {
	if w.file != nil {
		_ = w.file.Close()
	}
}
