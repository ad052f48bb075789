package vfs

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/sluicedb/sluice/internal/envelope"
)

// WaitLock takes a lock that others hold only briefly.
func WaitLock(ctx context.Context, fsys FS, path string) (unlock func(), err error) {
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		if unlock, err = fsys.Lock(path); !errors.Is(err, ErrLocked) {
			return unlock, err
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting for %s: %w", path, ctx.Err())
		case <-time.After(pause):
		}
	}
}

// Identity returns the random name that is kept in a file of an existing
// directory, making it if there is none.
func Identity(ctx context.Context, fsys FS, path string) (string, error) {
	if id, err := ReadIdentity(fsys, path); !errors.Is(err, fs.ErrNotExist) {
		return id, err
	}
	unlock, err := WaitLock(ctx, fsys, path+".lock")
	if err != nil {
		return "", err
	}
	defer unlock()
	if id, err := ReadIdentity(fsys, path); !errors.Is(err, fs.ErrNotExist) {
		return id, err
	}
	id := RandomName()
	return id, Replace(fsys, path, path+".new", envelope.Wrap(envelope.Identity, []byte(id)))
}

// ReadIdentity is Identity for readers, which write nothing.
func ReadIdentity(fsys FS, path string) (string, error) {
	data, err := ReadFile(fsys, path)
	if err == nil {
		data, err = envelope.Unwrap(envelope.Identity, path, data)
	}
	return string(data), err
}

// RandomName returns ten lower-case letters and digits.
func RandomName() string { return strings.ToLower(rand.Text()[:10]) }
