package capture

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

type inode struct{ device, number uint64 }

func inodeOf(st *unix.Stat_t) inode { return inode{st.Dev, st.Ino} }

// held is a captured file as the keeper has it. Offsets count the bytes that
// came through its pipes.
type held struct {
	id         int
	path, name string   // name is the path as the user would write it
	file       *os.File // the real one, whatever it is called by now
	inode      inode
	base       int64 // the real file's size when it was opened

	pipe    *pipe       // nil once all writers have closed it
	closing *time.Timer // set while it lingers after that
	cursor  *int64      // where a seek has left the program, unless that is the end
	owner   int         // the process that opened it last

	content content
	size    int64 // received
	stored  int64 // released by the indexer
	written int64 // in the real file, or skipped
	skipped int64 // left out of the real file, since they were stored
	due     int64 // received when safeguard last looked
	lost    int64 // that neither the spool nor the file would take
	steps   span
	err     error // of the latest write to the real file

	released    bool // the indexer has released some of it, if only none
	appended    bool // it was opened to append, so more may follow a close
	final       bool // its writer closed it and lived on
	overwritten bool // the program has since truncated the real file for other content
	copied      bool // safeguard has it written as well as held
	readable    bool // through the descriptor that the program asked for
	returned    bool // the real file's position is the program's again
}

// rename finds out what the real file is called, and reports whether that is news.
func (k *keeper) rename(f *held) bool {
	path, err := os.Readlink(fdPath(int(f.file.Fd())))
	if path = strings.TrimSuffix(path, " (deleted)"); err != nil || path == f.path {
		return false
	}
	f.path, f.name = path, strings.TrimPrefix(path, k.cwd+"/")
	return true
}

// accept takes bytes from the program.
func (k *keeper) accept(f *held, p []byte) {
	if f.cursor != nil && !f.appended {
		p = bytes.Clone(p) // failing reads the spool through the buffer that p is in
		k.giveUp(f)
	}
	f.cursor = nil
	for len(p) > 0 {
		e, err := k.blocks.put(&f.content, f.size, p)
		if err != nil {
			k.bypass(f, bytes.Clone(p), err)
			return
		}
		f.size, p = e.end(), p[e.Size:]
		k.tell(event{Kind: grew, File: f.id, Extent: e})
	}
	k.flush(f)
}

// bypass writes what the spool has no room for straight to the real file.
func (k *keeper) bypass(f *held, p []byte, cause error) {
	k.fail("the output that waits to be indexed has outgrown --buffer, and %v", cause)
	if k.flush(f); f.err == nil {
		n, err := f.file.Write(p)
		f.size += int64(n)
		f.written, f.err, p = f.size, err, p[n:]
	}
	if len(p) > 0 && f.lost == 0 {
		shout(k.Log, fmt.Sprintf("OUTPUT IS BEING LOST: %s cannot be written (%v), and the buffer is full", f.name, plain(f.err)))
	}
	f.lost += int64(len(p))
}

// writes reports whether f's real file is being written.
func (k *keeper) writes(f *held) bool { return k.Keep || k.failure != "" || f.copied }

// flush writes what is due to the real file, frees what nobody needs, and
// forgets a file that is done with. What cannot be written stays for the next try.
func (k *keeper) flush(f *held) {
	if k.files[f.id] == nil {
		return
	}
	if k.writes(f) && f.written < f.size {
		before := f.err
		if f.err = f.writeOut(k.scratch); f.err != nil && before == nil {
			shout(k.Log, fmt.Sprintf("%s CANNOT BE WRITTEN: %v", f.name, plain(f.err)), "its content stays in the buffer, and is tried again")
		}
	}
	needed := f.stored
	if k.failure != "" {
		needed = f.written
	} else if k.writes(f) {
		needed = min(needed, f.written)
	}
	k.blocks.release(f.content.drop(needed)...)
	if f.pipe == nil && f.closing == nil && needed == f.size && f.lost == 0 && (f.size > 0 || f.released || k.failure != "") {
		k.forget(f)
	}
}

func (f *held) writeOut(scratch []byte) error {
	for f.written < f.size {
		p := scratch[:min(int64(len(scratch)), f.size-f.written)]
		if _, err := f.content.ReadAt(p, f.written); err != nil {
			return err
		}
		n, err := f.file.Write(p)
		if f.written += int64(n); err != nil {
			return err
		}
	}
	return nil
}

func (k *keeper) forget(f *held) {
	if k.rename(f); f.stored > 0 && f.stored == f.size {
		k.placeholders[f.path] = f.inode
	}
	if err := f.file.Close(); err != nil {
		k.troubled = true
		shout(k.Log, fmt.Sprintf("%s MAY BE INCOMPLETE: closing it: %v", f.name, plain(err)))
	}
	delete(k.files, f.id)
	if k.byInode[f.inode] == f {
		delete(k.byInode, f.inode)
	}
	k.tell(event{Kind: forgotten, File: f.id})
}

// divert sends what is left of f to a new file, by default beside the real one.
func (k *keeper) divert(f *held, dir string) {
	file, err := os.CreateTemp(cmp.Or(dir, filepath.Dir(f.path)), filepath.Base(f.path)+".kept-*")
	if err != nil && dir == "" {
		k.divert(f, os.TempDir())
	} else if err == nil {
		_ = f.file.Close()
		f.file, f.err = file, nil
		k.rename(f)
	}
}

// lastFlush is the last chance for content that the real file would not take.
func (k *keeper) lastFlush(f *held) {
	if k.flush(f); f.err != nil && f.written < f.size {
		k.troubled = true
		name, from := f.name, f.written-f.skipped
		k.divert(f, os.TempDir())
		if f.err = f.writeOut(k.scratch); f.err == nil {
			shout(k.Log, fmt.Sprintf("%s IS INCOMPLETE: what follows its first %d captured bytes is in %s", name, from, f.path))
		}
		f.name, f.lost = name, f.lost+f.size-f.written
	}
	if f.lost > 0 {
		k.troubled = true
		shout(k.Log, fmt.Sprintf("OUTPUT WAS LOST: there was no room for %d bytes of %s", f.lost, f.name))
	}
}

// removePlaceholders waits for the end because programs rename and stat what they have written.
func (k *keeper) removePlaceholders() {
	for path, was := range k.placeholders {
		var st unix.Stat_t
		if unix.Lstat(path, &st) == nil && inodeOf(&st) == was && st.Size == 0 {
			_ = os.Remove(path)
		}
	}
}

// plain drops the path, which an inherited descriptor does not have.
func plain(err error) error {
	if e, ok := errors.AsType[*os.PathError](err); ok {
		return e.Err
	}
	return err
}
