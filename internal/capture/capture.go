// Package capture indexes the files of an unmodified program as it writes them.
//
// One command line runs as three processes, so that the program outlives a
// failure of the first or the last:
//
//	supervisor  starts the program, and passes on its signals and its status
//	keeper      drains the program's pipes into a spool, and never waits for the indexer
//	indexer     finds whole steps in the spool, stores them, and has them released
//
// The keeper knows no format, and has one answer to every failure: it writes
// what is not released, and all that follows, to the files the program opened.
package capture

import (
	"context"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/input"
)

// DefaultBuffer is the default of Config.Buffer.
const DefaultBuffer = 1 << 30

// Config says what to run and what to do with its files.
type Config struct {
	// Command is the program and its arguments.
	Command []string
	// Globs choose files by the last components of their paths.
	Globs []string
	// Keep has the files written as well as indexed.
	Keep bool
	// Shim is a prebuilt shim, or "" to compile one.
	Shim string
	// Buffer is how many bytes may wait in memory; the rest wait on disk.
	Buffer int64
	// Hold is how long output may wait to be stored before it is also written to
	// its file, so that a job killed outright loses little. 0 is for ever.
	Hold time.Duration
	// Writers is the number of files of each step, or 0 to work it out.
	Writers int
	// Remote says that the sink is a cluster, which other processes can share an epoch in.
	Remote bool
	// Input says how to read the files.
	Input input.Options
	// Connect is called in the indexer alone.
	Connect func(context.Context) (Sink, error)
	// Log takes messages for the user.
	Log io.Writer
}

// Sink stores epochs.
type Sink interface {
	// Store returns nil once the epoch is durable, or is not wanted.
	Store(context.Context, *input.Epoch, Share) error
	Close() error
}

// Share is one process's place among those that write an epoch together. The
// zero value has the epoch to itself.
type Share struct {
	Rank, Writers int
	Attempt       string
}

// CleanGlob checks a glob, and gives it the form that the shim matches.
func CleanGlob(glob string) (string, error) {
	if glob == "" || strings.ContainsAny(glob, "\n\x00") || strings.HasSuffix(glob, "/") {
		return "", fault.Invalid.Errorf("%q is not a pattern for files, such as 'dump.*'", glob)
	}
	if _, err := filepath.Match(glob, ""); err != nil {
		return "", fault.Invalid.Errorf("%q: %w", glob, err)
	}
	// Only a path's end is matched, so where it starts from does not matter.
	for glob = filepath.Clean(glob); strings.HasPrefix(glob, "../"); {
		glob = glob[len("../"):]
	}
	return glob, nil
}
