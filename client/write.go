package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// EpochSpec describes a timestep to be written. All its writers give the same,
// apart from Rank.
type EpochSpec struct {
	// Dataset is 1 to 128 letters, digits, '.', '_' or '-', the first a letter or digit.
	Dataset string
	// Epoch is the timestep; not negative.
	Epoch int64
	// Key names the numeric column to sort by. An epoch has a Key, an ID, or both.
	Key string
	// ID names the integer column that identifies a particle. It gets an index for [Client.Track].
	ID string
	// Indexes names up to 8 further numeric columns that get a sorted index, for [Query.By].
	Indexes []string
	// Placement defaults to PlacementRange if there is a Key, and else to PlacementLocal.
	Placement Placement
	// Writers is how many writers the epoch waits for; 0 means 1.
	Writers int
	// Rank is this writer's number, from 0 to Writers-1.
	Rank int
	// Attempt is any text, such as a job's id, that the writers of one try share
	// and those of another do not. It keeps a restarted job's rows apart from a
	// dead one's, and tells latecomers at once that their epoch was aborted.
	Attempt string
	// Replace swaps out a committed epoch of this number, atomically.
	Replace bool
	// Partitions is the number of key ranges; 0 means 64, or four for each store if that is more.
	Partitions int
	// Replicas is the number of copies, each in another store's directory; 0 means
	// the cluster's setting, or else two where there are two directories.
	Replicas int
	Tuning   Tuning
}

// Placement says which store an epoch's rows go to.
type Placement string

// The placements.
const (
	// PlacementRange sends rows to the store that has their key's partition.
	PlacementRange Placement = "range"
	// PlacementLocal keeps rows on the store nearest their writer, which suits a slow
	// network. Only index entries cross it, and a range query asks every store.
	PlacementLocal Placement = "local"
)

// placements is indexed by pb.Placement.
var placements = []Placement{"", PlacementRange, PlacementLocal}

// placementOf is empty for a placement that only a later release knows.
func placementOf(p pb.Placement) Placement {
	if p < 0 || int(p) >= len(placements) {
		return ""
	}
	return placements[p]
}

// Tuning holds CARP's parameters. The zero value suits nearly everyone.
type Tuning struct {
	// Pivots is the number of points in each summary of the keys.
	Pivots int
	// Interval is the number of rows between renegotiations; by default it grows with the epoch.
	Interval int64
	// Subpartitions is the number of runs into which a partition's buffered rows are cut.
	Subpartitions int
	// Static keeps the first partition table for the whole epoch. For experiments.
	Static bool
	// MixStrays leaves stray keys in their neighbours' runs. For experiments.
	MixStrays bool
}

// narrow keeps a number that is too large for a message too large for its check.
func narrow(n int) int32 { return int32(min(max(n, math.MinInt32), math.MaxInt32)) }

func (e EpochSpec) message(schema *record.Schema) *pb.EpochSpec {
	t := e.Tuning
	return &pb.EpochSpec{
		Dataset: e.Dataset, Epoch: e.Epoch, Columns: wire.Columns(schema.Columns()), Key: e.Key, Id: e.ID,
		Writers: narrow(e.Writers), Partitions: narrow(e.Partitions), Replace: e.Replace, Attempt: e.Attempt, Replicas: narrow(e.Replicas),
		Indexes: e.Indexes, Placement: pb.Placement(slices.Index(placements, e.Placement)),
		Tuning: &pb.Tuning{Pivots: narrow(t.Pivots), Interval: t.Interval, Subpartitions: narrow(t.Subpartitions), Static: t.Static, MixStrays: t.MixStrays},
	}
}

// BatchWriter writes one writer's share of an epoch as packed rows. It is for
// one goroutine. After an error the epoch is aborted, and every later call
// returns that error.
type BatchWriter struct {
	client *Client
	ctx    context.Context
	cancel context.CancelFunc
	stream pb.WriteService_WriteClient
	await  *pb.AwaitRequest
	buf    record.Batch // rows that are not yet worth a message
	rows   int64
	ended  bool
	err    error
}

// NewBatchWriter joins an epoch, opening it if this is its first writer. ctx
// governs the writer's whole life. Always call Close.
func (c *Client) NewBatchWriter(ctx context.Context, spec EpochSpec, columns []Column) (*BatchWriter, error) {
	schema, err := schemaOf(columns)
	if err != nil {
		return nil, err
	}
	if err := wire.CheckDataset(spec.Dataset); err != nil {
		return nil, err
	}
	if !slices.Contains(placements, spec.Placement) {
		return nil, fault.Invalid.Errorf("the placement is %q or %q, not %q", PlacementRange, PlacementLocal, spec.Placement)
	}
	conn, err := c.conn(ctx, cluster.Shuffle, spec.Rank)
	if err != nil {
		return nil, err
	}
	w := &BatchWriter{client: c, ctx: ctx, buf: record.Batch{Schema: schema}}
	ctx, w.cancel = context.WithCancel(ctx)
	var opened *pb.WriteResponse
	if w.stream, err = pb.NewWriteServiceClient(conn).Write(ctx); err == nil {
		if err = w.send(&pb.WriteRequest{Open: &pb.WriteRequest_Open{Spec: spec.message(schema), Rank: narrow(spec.Rank)}}); err == nil {
			opened, err = w.stream.Recv()
		}
	}
	if err != nil {
		w.cancel()
		return nil, retriable(err)
	}
	w.await = &pb.AwaitRequest{Dataset: spec.Dataset, Epoch: spec.Epoch, Commit: opened.Commit}
	return w, nil
}

func (w *BatchWriter) send(req *pb.WriteRequest) error {
	switch {
	case w.ended:
		return cmp.Or(w.err, fault.Invalid.Errorf("the writer has finished"))
	case w.ctx.Err() != nil:
		// gRPC hears of a cancellation a moment later, and might still deliver a finish.
		return w.fail(fault.Flatten(w.ctx.Err()))
	case w.stream.Send(req) != nil:
		return w.fail(cmp.Or(w.end(), fault.Aborted.Errorf("the shuffle daemon stopped taking rows")))
	}
	return nil
}

// end closes the stream and returns the daemon's verdict on it.
func (w *BatchWriter) end() error {
	defer w.cancel()
	w.ended = true
	_ = w.stream.CloseSend()
	if _, err := w.stream.Recv(); !errors.Is(err, io.EOF) {
		return retriable(err)
	}
	return nil
}

// retriable makes the loss of a daemon an ErrAborted too.
func retriable(err error) error {
	if errors.Is(err, fault.Unavailable) {
		return fault.Aborted.Errorf("%w", err)
	}
	return err
}

func (w *BatchWriter) fail(err error) error {
	if !w.ended {
		_ = w.end() // without a finish, which aborts the epoch
	}
	w.err = cmp.Or(w.err, err)
	return w.err
}

// Write sends rows, in batches of any size, and blocks while the stores are
// behind. The caller may reuse the memory afterwards.
func (w *BatchWriter) Write(batch Batch) error {
	if w.ended {
		return w.send(nil)
	}
	b := record.Batch{Schema: w.buf.Schema, Data: batch.Data, Heap: batch.Heap}
	if err := b.Validate(); err != nil {
		return w.fail(err)
	}
	for from, n := 0, b.Len(); from < n && w.err == nil; {
		rows := b.Slice(from, b.Cut(from, record.BatchBytes))
		from += rows.Len()
		if len(rows.Data) >= record.BatchBytes/8 && len(rows.Heap) <= record.BatchBytes {
			w.emit(&rows)
		} else if w.buf.Append(&rows, 0, rows.Len()); w.buf.Size() >= record.BatchBytes/2 {
			w.flush()
		}
	}
	return w.err
}

// emit and flush leave their error in w.err.
func (w *BatchWriter) emit(b *record.Batch) {
	w.rows += int64(b.Len())
	_ = w.send(&pb.WriteRequest{Batch: wire.Batch(b)})
}

func (w *BatchWriter) flush() {
	if len(w.buf.Data) > 0 {
		w.emit(&w.buf)
		w.buf.Reset()
	}
}

// Renegotiate says that the keys from here on are distributed differently, as
// after a mesh refinement. Sluice would notice by itself, only later.
func (w *BatchWriter) Renegotiate() error {
	w.flush()
	return w.send(&pb.WriteRequest{Renegotiate: true})
}

// Finish ends this writer's share without waiting for the others. The rows are
// not yet durable: only Commit, called by any one writer, says that they are.
func (w *BatchWriter) Finish() error {
	if w.flush(); !w.ended && w.send(&pb.WriteRequest{Finish: &pb.WriteRequest_Finish{Rows: w.rows}}) == nil {
		w.err = w.end()
	}
	return w.err
}

// commitPatience outlasts the election of another reneg daemon, which then knows the outcome.
const commitPatience = 20 * time.Second

// Commit finishes, and waits until all writers have and the epoch is durable and visible.
//
// After [ErrAborted], from here or any other call, writing the whole epoch again
// with a new Attempt is safe: no row can be stored twice. If that meets [ErrExists],
// [EpochInfo.Attempt] tells whether the earlier try did commit after all.
func (w *BatchWriter) Commit() (EpochInfo, error) {
	if err := w.Finish(); err != nil {
		return EpochInfo{}, err
	}
	for giveUp := (<-chan time.Time)(nil); ; {
		var resp *pb.AwaitResponse
		service, err := w.client.epochs(w.ctx)
		if err == nil {
			resp, err = service.Await(w.ctx, w.await)
		}
		if err == nil {
			return epochInfo(resp.Epoch), nil
		} else if !errors.Is(err, fault.Unavailable) || w.client.local != nil {
			return EpochInfo{}, err
		} else if giveUp == nil {
			giveUp = time.After(commitPatience)
		}
		select {
		case <-giveUp:
			return EpochInfo{}, retriable(err)
		case <-time.After(100 * time.Millisecond): // an ended context fails the next call
		}
	}
}

// Close aborts the epoch for all its writers, unless this one has finished.
// Deferring it thus keeps a half-written epoch from ever being seen.
func (w *BatchWriter) Close() error {
	if !w.ended {
		_ = w.fail(fault.Aborted.Errorf("the writer was closed before it had finished"))
	}
	return nil
}
