package vfs

import (
	"errors"
	"io/fs"
	"path/filepath"
)

// ReadFile returns a file's content.
func ReadFile(fsys FS, path string) ([]byte, error) {
	f, err := fsys.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return ReadAll(f)
}

// ReadAll returns an open file's content.
func ReadAll(f Reader) ([]byte, error) {
	size, err := f.Size()
	if err != nil || size == 0 {
		return nil, err
	}
	data := make([]byte, size)
	_, err = f.ReadAt(data, 0)
	return data, err
}

// WriteFile makes and syncs a new file; the caller syncs its directory.
func WriteFile(fsys FS, path string, data []byte) error {
	f, err := fsys.Create(path, false)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// Replace durably sets a file's content, so that a crash leaves the old or the
// new. The caller holds a lock that covers temp, which is in the same directory.
func Replace(fsys FS, path, temp string, data []byte) error {
	if err := fsys.Remove(temp); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := WriteFile(fsys, temp, data); err != nil {
		_ = fsys.Remove(temp) // else the next Replace does
		return err
	}
	if err := fsys.Rename(temp, path); err != nil {
		return err
	}
	return fsys.SyncDir(filepath.Dir(path))
}

// MakeDirs durably makes root and each of the nested names below it. It syncs
// those that exist too, since whoever made them may have died before doing so.
func MakeDirs(fsys FS, root string, names ...string) error {
	if err := makeRoot(fsys, root); err != nil {
		return err
	}
	for _, name := range names {
		if err := fsys.Mkdir(filepath.Join(root, name)); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		if err := fsys.SyncDir(root); err != nil {
			return err
		}
		root = filepath.Join(root, name)
	}
	return nil
}

// makeRoot makes a directory only in one that is durable, so that wherever an
// earlier call was killed, only the deepest that exists can lack its sync.
func makeRoot(fsys FS, path string) error {
	parent := filepath.Dir(path)
	if f, err := fsys.Open(path); err == nil {
		_ = f.Close()
	} else if errors.Is(err, fs.ErrNotExist) && parent != path {
		if err = makeRoot(fsys, parent); err == nil {
			err = fsys.Mkdir(path)
		}
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	// The directory above may be someone else's and closed to reading.
	if err := fsys.SyncDir(parent); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// RemoveDir deletes a directory of files, if it exists. Others may be doing the same.
func RemoveDir(fsys FS, path string) error {
	names, err := fsys.List(path)
	for _, name := range append(names, "") {
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			err = fsys.Remove(filepath.Join(path, name))
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
