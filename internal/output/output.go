// Package output writes rows in the formats of --output, as they arrive and in
// bounded memory.
package output

import (
	"io"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// Writer writes one result, and ends with a call of either Close or Abort.
type Writer interface {
	// Write takes rows of the writer's schema, and does not keep the batch.
	Write(*record.Batch) error
	// Close completes the output, and leaves the destination open.
	Close() error
	// Abort leaves the output incomplete, and visibly so if the format can show it.
	Abort()
}

// Options adjust the formats to which they apply.
type Options struct {
	// Unguarded leaves CSV text as it is even if a spreadsheet would run it as a formula.
	Unguarded bool
}

// Format is one way to write rows.
type Format struct {
	Name string
	// Binary formats are of no use on a terminal.
	Binary bool
	New    func(io.Writer, *record.Schema, Options) Writer
}

var formats = []Format{
	{"table", false, newTable},
	{"csv", false, newCSV},
	{"jsonl", false, newJSONL},
	{"parquet", true, newParquet},
	{"arrow", true, newArrowFile},
	{"arrow-stream", true, newArrowStream},
	{"npy", true, newNPY},
}

// Names lists the formats.
func Names() []string {
	names := make([]string, len(formats))
	for i, f := range formats {
		names[i] = f.Name
	}
	return names
}

// Find returns the format of a name.
func Find(name string) (Format, error) {
	if i := slices.Index(Names(), name); i >= 0 {
		return formats[i], nil
	}
	return Format{}, fault.Invalid.Errorf("no output format %q; the formats are %s", name, strings.Join(Names(), ", "))
}

// flushBytes is how much a writer gathers for one system call.
const flushBytes = 64 << 10

// blocks regroups batches of any size into blocks within two limits. A single
// row may exceed the one on bytes.
type blocks struct {
	rows, bytes int
	emit        func(*record.Batch) error
	block       record.Batch
}

func (k *blocks) Write(b *record.Batch) error {
	k.block.Schema = b.Schema
	for from, n := 0, b.Len(); from < n; {
		room := k.bytes - k.block.Size()
		rest := b.Slice(0, min(n, from+k.rows-k.block.Len()))
		if len(k.block.Data) == 0 || rest.Len() > from && b.Schema.Width()+b.TextSize(from) <= room {
			to := rest.Cut(from, room)
			k.block.Append(b, from, to)
			from = to
		} else if err := k.flush(); err != nil {
			return err
		}
	}
	return nil
}

func (k *blocks) flush() error {
	if len(k.block.Data) == 0 {
		return nil
	}
	defer k.block.Reset()
	return k.emit(&k.block)
}
