package capture

import (
	"encoding/gob"
	"io"
)

// What the shim and the keeper agree on; see capture/shim.c.
const (
	socketVariable = "SLUICE_SHIM_SOCKET"
	globsVariable  = "SLUICE_SHIM_GLOBS"
	shimVersion    = 1
	pipeMode       = 0o1600
	refused        = -1
)

const (
	opOpen = iota
	opSeek
	opTruncate
	opPlace // any other call that needs a real file
	opRead  // a matching file has been opened for reading
)

type request struct {
	Version, Op int32
	// Arg is an open's flags, or a seek's whence.
	Arg, Offset int64
}

// order goes from the supervisor to the keeper, which answers with one verdict.
type order struct {
	Pid int // of the program, once it has started
	// Ended comes with the program's Status, as a shell would give it.
	Ended  bool
	Status int
	// Stop gives up waiting for the indexer.
	Stop bool
}

type verdict struct {
	Failed bool
	Files  int // that matched
}

type eventKind int

const (
	opened    eventKind = iota // or opened again, to append
	grew                       // by Extent
	closed                     // by all who had it open
	renamed                    // to Name
	forgotten                  // nothing more will be said of it
	ended                      // the program, and every file is closed
)

// event goes from the keeper to the indexer.
type event struct {
	Kind   eventKind
	File   int
	Name   string
	Extent extent
	// Job and Continues come with opened. Continues says that the file had content before.
	Job       job
	Continues bool
	// Final, with closed, says that the writer meant the file to end here.
	Final bool
	// Status comes with ended.
	Status int
}

// report goes from the indexer to the keeper.
type report struct {
	// Stored gives, for some files, the offset up to which they are not needed any more.
	Stored map[int]int64
	// Holds gives the steps that some files have from there on, as far as is known.
	Holds map[int]span
	// Failure, or Done, is the last word.
	Failure string
	Done    bool
}

// span is the first and the last of some steps.
type span struct {
	First, Last int64
	Known       bool
}

// link carries messages between two of the processes.
type link struct {
	*gob.Encoder
	*gob.Decoder
	io.Closer
}

func newLink(conn io.ReadWriteCloser) *link {
	return &link{gob.NewEncoder(conn), gob.NewDecoder(conn), conn}
}
