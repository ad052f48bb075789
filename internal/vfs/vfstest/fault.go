package vfstest

import (
	"errors"
	"slices"
	"syscall"
)

// Kind is a kind of operation that may change something.
type Kind string

// The kinds. An exchange counts as a rename, and an unlock as a remove.
const (
	Create  Kind = "create"
	Mkdir   Kind = "mkdir"
	Write   Kind = "write"
	Sync    Kind = "sync"
	SyncDir Kind = "syncdir"
	Rename  Kind = "rename"
	Remove  Kind = "remove"
	Lock    Kind = "lock"
)

// Op is an operation that may change something.
type Op struct {
	Kind Kind
	Path string
	// Idle says that it did not: it failed, or found nothing to sync.
	Idle bool
}

// ErrCut is the error of every operation from a cut on.
var ErrCut = errors.New("the file system was cut")

// A Fault strikes at an operation, counted from 0. The zero value never does.
type Fault struct {
	at      int
	err     error
	lasting bool
}

// CutAt lets nothing change from operation n on, as if the process had died there.
func CutAt(n int) Fault { return Fault{n, ErrCut, true} }

// FailAt makes operation n alone fail with err, and have no effect.
func FailAt(n int, err error) Fault { return Fault{n, err, false} }

// FailFrom makes every operation from n on fail with err.
func FailFrom(n int, err error) Fault { return Fault{n, err, true} }

// FullAt fills the disk at operation n. From then on whatever needs space fails
// with ENOSPC, while syncs, renames and removals still work.
func FullAt(n int) Fault { return Fault{n, errFull, true} }

var errFull = errors.New("full")

// Inject replaces the fault, and starts counting operations anew.
func (f *FS) Inject(fault Fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault, f.ops = fault, nil
}

// Ops returns the operations since the last Inject.
func (f *FS) Ops() []Op {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.ops)
}

// striking returns the fault's error if it applies to the latest operation.
func (f *FS) striking() error {
	if n := len(f.ops) - 1; n == f.fault.at || n > f.fault.at && f.fault.lasting {
		return f.fault.err
	}
	return nil
}

func (f *FS) admit(op Op) error {
	f.ops = append(f.ops, op)
	if err := f.striking(); !errors.Is(err, errFull) {
		return err
	}
	return nil
}

func (f *FS) needSpace() error {
	if f.striking() != nil {
		return syscall.ENOSPC
	}
	return nil
}
