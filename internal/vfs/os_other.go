//go:build !linux

package vfs

import (
	"errors"
	"os"
)

func setDirect(*os.File, bool) error { return errors.ErrUnsupported }
func exchange(_, _ string) error     { return errors.ErrUnsupported }
func newReader(f *os.File) osReader  { return osReader{f, int(f.Fd())} }

func (osReader) Prefetch(_, _ int64) {}
