package client

import "github.com/sluicedb/sluice/internal/vfs"

// WithFS makes Open use a file system that a test controls.
func WithFS(fsys vfs.FS) Option { return func(o *options) { o.fs = fsys } }
