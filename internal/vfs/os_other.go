//go:build !linux

package vfs

import (
	"errors"
	"io"
	"os"
)

func setDirect(*os.File, bool) error { return errors.ErrUnsupported }
func exchange(_, _ string) error     { return errors.ErrUnsupported }

type reader struct{ *os.File }

func openReader(path string) (Reader, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return reader{f}, nil
}

func (r reader) Size() (int64, error) { return r.Seek(0, io.SeekEnd) }
func (reader) Prefetch(_, _ int64)    {}
