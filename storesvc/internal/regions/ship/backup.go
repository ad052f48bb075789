package ship

import (
	"cmp"
	"context"
	"hash/crc32"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/latch"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/vfs"
)

// Backup is the receiving end of one stream.
type Backup struct {
	copy Copy
	ctx  context.Context
	end  context.CancelCauseFunc
	// chores are done in order beside the log, so that no commit waits for a merge's syncs.
	chores  chan func() error
	pending sync.WaitGroup

	mu       latch.Mutex // held for each step
	region   *peerpb.Region
	files    map[string]*incoming
	switched bool
	newNames bool // of segments, since the directory was synced
	closed   bool
}

type incoming struct {
	vfs.Writer
	size, synced int64
}

var errStopped = fault.Unavailable.Errorf("the backup has stopped following this stream")

// Follow makes a settled copy the backup of a region's primary, and so fences all
// earlier terms. The caller must Close it.
func Follow(c Copy, r *peerpb.Region) (*Backup, error) {
	if err := c.Describe(r); err != nil {
		return nil, err
	}
	b := &Backup{copy: c, region: r, files: map[string]*incoming{}, chores: make(chan func() error, 64)}
	b.ctx, b.end = context.WithCancelCause(context.Background())
	go func() {
		var err error
		for chore := range b.chores {
			if err == nil {
				if err = chore(); err != nil {
					b.end(err)
				}
			}
			b.pending.Done()
		}
	}()
	return b, nil
}

// Serve follows a stream until either end fails or the backup is closed. It asks
// for the damaged files again.
func (b *Backup) Serve(stream peerpb.RegionService_ShipServer, damaged []string) error {
	files, err := rangetable.Finished(b.copy.FS, b.copy.Dir)
	if err != nil {
		return err
	}
	files = slices.DeleteFunc(files, func(f *peerpb.RegionFile) bool { return slices.Contains(damaged, f.Name) })
	// Only returning interrupts a receive, so that is done apart.
	go func() {
		err := stream.Send(&peerpb.ShipResponse{Files: files})
		for err == nil {
			var req *peerpb.ShipRequest
			var serial int64
			if req, err = stream.Recv(); err == nil {
				serial, err = b.take(req.Batch)
			}
			if err == nil && serial != 0 {
				err = stream.Send(&peerpb.ShipResponse{Serial: serial})
			}
		}
		b.end(err)
	}()
	select {
	case <-b.ctx.Done():
		return context.Cause(b.ctx)
	case <-stream.Context().Done():
		return stream.Context().Err()
	}
}

// Close returns once the copy changes no more, and reports whether it had caught up.
func (b *Backup) Close() (switched bool) {
	b.end(errStopped)
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.closed {
		b.closed = true
		close(b.chores)
		b.pending.Wait()
		_ = b.flush() // what it fails to save was never acknowledged
		for _, f := range b.files {
			_ = f.Close()
		}
		if !b.switched {
			_, _ = b.copy.Settle() // frees the space now, or else the next time
		}
	}
	return b.switched
}

func (b *Backup) take(batch *pb.Batch) (serial int64, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return 0, context.Cause(b.ctx)
	}
	step, data := new(peerpb.ShipStep), batch.GetData()
	if err := proto.Unmarshal(batch.GetHeap(), step); err != nil || crc32.Checksum(data, castagnoli) != step.Sum {
		return 0, fault.Corrupt.Errorf("what was shipped for %s fails its checksum", b.copy.path(step.Name))
	}
	if err = b.apply(step, data); err == nil && step.Serial != 0 {
		err = b.flush()
	}
	return step.Serial, err
}

func (b *Backup) apply(step *peerpb.ShipStep, data []byte) error {
	switch step.Kind {
	case peerpb.ShipStep_KIND_UNSPECIFIED:
		return nil
	case peerpb.ShipStep_KIND_DESCRIBE:
		b.region = step.Region
		return b.copy.Describe(b.region)
	case peerpb.ShipStep_KIND_SWITCH:
		return b.switchTo(step.Files, data)
	case peerpb.ShipStep_KIND_MANIFEST:
		return b.install(slices.Clone(data))
	}
	if !rangetable.IsData(step.Name) {
		return fault.Invalid.Errorf("%.80q is not the name of a region's file", step.Name)
	}
	path := b.copy.path(step.Name)
	if !b.switched {
		path += partSuffix
	}
	if step.Kind == peerpb.ShipStep_KIND_REMOVE {
		b.later(func() error {
			_ = b.copy.FS.Remove(path) // or else when the region is next opened
			return nil
		})
		return nil
	}
	f, err := b.file(step, path)
	switch {
	case err != nil:
		return err
	case step.Kind == peerpb.ShipStep_KIND_FINISH:
		return b.finish(step.Name, f)
	}
	n, err := f.Write(data)
	f.size += int64(n)
	return err
}

// file returns the file of a step, which must begin where the last one ended.
func (b *Backup) file(step *peerpb.ShipStep, path string) (*incoming, error) {
	f := b.files[step.Name]
	if f == nil && step.Offset == 0 {
		w, err := b.copy.FS.Create(path, false)
		if err != nil {
			return nil, err
		}
		f = &incoming{Writer: w}
		b.files[step.Name], b.newNames = f, b.newNames || rangetable.IsSegment(step.Name)
	}
	if f == nil || f.size != step.Offset {
		return nil, fault.Corrupt.Errorf("%s was shipped with a gap before byte %d", path, step.Offset)
	}
	return f, nil
}

func (b *Backup) finish(name string, f *incoming) (err error) {
	// A segment is durable before the next begins.
	if b.switched && rangetable.IsSegment(name) {
		err = b.flush()
		delete(b.files, name)
		return cmp.Or(err, f.Close())
	}
	delete(b.files, name)
	done := make(chan error, 1)
	go func() { done <- cmp.Or(f.Sync(), f.Close()) }()
	b.later(func() error { return <-done })
	return nil
}

func (b *Backup) later(chore func() error) {
	b.pending.Add(1)
	b.chores <- chore
}

// flush makes the log durable.
func (b *Backup) flush() (err error) {
	for name, f := range b.files {
		if f.synced < f.size && rangetable.IsSegment(name) && err == nil {
			f.synced, err = f.size, f.Sync()
		}
	}
	if b.newNames && err == nil {
		b.newNames, err = false, b.copy.FS.SyncDir(b.copy.Dir)
	}
	return err
}

// install replaces the manifest once all that it names is durable.
func (b *Backup) install(manifest []byte) error {
	err := b.flush()
	if err == nil {
		b.later(func() error {
			if err := b.copy.FS.SyncDir(b.copy.Dir); err != nil {
				return err
			}
			return b.copy.replace(rangetable.ManifestName, manifest)
		})
	}
	return err
}

// switchTo commits by writing the descriptor, from which Settle can do the rest at any time.
func (b *Backup) switchTo(files []string, manifest []byte) error {
	b.pending.Wait()
	b.newNames = true
	err := context.Cause(b.ctx)
	if err == nil {
		err = vfs.WriteFile(b.copy.FS, b.copy.path(rangetable.ManifestName+partSuffix), manifest)
	}
	if err == nil {
		err = b.flush()
	}
	if err == nil {
		err = b.copy.describe(&peerpb.RegionCopy{Region: b.region, Switching: append(files, rangetable.ManifestName)})
	}
	if err == nil {
		_, err = b.copy.Settle()
	}
	b.switched = err == nil
	return err
}
