// Package ship copies files between stores as bytes, which is all that a backup
// ever sees of them: it sorts nothing, builds nothing and reads no row or index back.
package ship

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"io"
	"path/filepath"
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/tree"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Piece is the most bytes in a message. With its framing it fits a pooled buffer of 1 MiB.
const Piece = 1<<20 - vfs.Align

// FS sends each file that it makes to a shard's backups while it is written.
// Once such a file is closed without an error, every backup has verified and synced it.
type FS struct {
	vfs.FS
	Ctx      context.Context
	Backups  map[string]peerpb.ReplicaServiceClient // by volume
	Commit   *peerpb.Commit
	Replaces []string
}

// Create makes a file here and at each backup.
func (fs FS) Create(path string, bulk bool) (vfs.Writer, error) {
	local, err := fs.FS.Create(path, bulk)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(fs.Ctx)
	w := &tee{Writer: local, cancel: cancel}
	for volume, backup := range fs.Backups {
		stream, err := backup.Receive(ctx)
		if err != nil {
			w.err = lost(err)
			return nil, w.Close()
		}
		// The next send reports a failure.
		_ = stream.Send(&peerpb.ReceiveRequest{Commit: fs.Commit, Replaces: fs.Replaces, Name: filepath.Base(path), Volume: volume})
		w.streams = append(w.streams, stream)
	}
	return w, nil
}

type tee struct {
	vfs.Writer
	streams []peerpb.ReplicaService_ReceiveClient
	cancel  context.CancelFunc
	sent    peerpb.File
	err     error
}

func lost(err error) error { return tree.Lost("a backup store", err) }

func (w *tee) send(req *peerpb.ReceiveRequest) {
	for _, stream := range w.streams {
		if w.err == nil && stream.Send(req) != nil {
			_, err := stream.CloseAndRecv()
			w.err = lost(cmp.Or(err, io.ErrUnexpectedEOF))
		}
	}
}

// Write sends first, so that the network works while the disk does.
func (w *tee) Write(p []byte) (int, error) {
	w.sent.Size, w.sent.Crc = w.sent.Size+int64(len(p)), crc32.Update(w.sent.Crc, crc32.IEEETable, p)
	for piece := range slices.Chunk(p, Piece) {
		w.send(&peerpb.ReceiveRequest{Batch: &pb.Batch{Data: piece}})
	}
	if w.err != nil {
		return 0, w.err
	}
	return w.Writer.Write(p)
}

func (w *tee) Close() error {
	defer w.cancel()
	w.send(&peerpb.ReceiveRequest{End: &w.sent})
	for _, stream := range w.streams {
		if w.err == nil {
			if _, err := stream.CloseAndRecv(); err != nil {
				w.err = lost(err)
			}
		}
	}
	return errors.Join(w.err, w.Writer.Close())
}
