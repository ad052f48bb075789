package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// Epochs is a closed range of epoch numbers. The zero value is all of them.
type Epochs struct{ r *pb.EpochRange }

// At is one epoch.
func At(epoch int64) Epochs { return Between(epoch, epoch) }

// Between is the epochs from first to last.
func Between(first, last int64) Epochs { return Epochs{&pb.EpochRange{First: &first, Last: &last}} }

// From is the epochs from first on.
func From(first int64) Epochs { return Between(first, math.MaxInt64) }

// Query chooses rows. They come in order of epoch, then key. Those whose key is
// NaN or null come last in their epoch, and only if there is neither Min nor Max.
type Query struct {
	Dataset string
	Epochs  Epochs
	// Min and Max bound the key, both inclusive. Each is nil, any Go number, or
	// a decimal string. A bound on a float32 key is first rounded to float32.
	Min, Max any
	// Where is an expression that rows must satisfy, such as "x > 0 and uz < 1".
	Where string
	// By names a numeric column that takes the key's place for bounds and order.
	// Epochs that were written without it in [EpochSpec.Indexes] are scanned.
	By string
	// Tags keeps only the epochs whose tags match all these NAME=PATTERN.
	Tags []string
	// Partial answers without the rows of which no copy can be read, and names
	// them in [Stats.Missing]. Histograms and quantiles refuse it.
	Partial bool

	// The rest matters only to calls that return rows.

	// Columns defaults to "epoch" and then every stored column.
	Columns []string
	// Descending puts the greatest key of each epoch first.
	Descending bool
	// Limit is the most rows in all; 0 is no limit.
	Limit int64
}

func bound(v any) *structpb.Value {
	switch f := v.(type) {
	case nil:
		return nil
	case float32:
		v = exactText(float64(f))
	case float64:
		v = exactText(f)
	}
	return structpb.NewStringValue(fmt.Sprint(v))
}

// exactText spells out large whole numbers, whose shortest digits would name another integer.
func exactText(f float64) string { return wire.NumberText(structpb.NewNumberValue(f)) }

func (q Query) selection() *pb.Selection {
	return &pb.Selection{Dataset: q.Dataset, Epochs: q.Epochs.r, Min: bound(q.Min), Max: bound(q.Max), Where: q.Where, By: q.By, Tags: q.Tags, Partial: q.Partial}
}

// Stats says what a call read.
type Stats struct {
	// Runs is the number of runs in the chosen epochs, and RunsRead how many were opened.
	Runs     int64 `json:"runs"`
	RunsRead int64 `json:"runs_read"`
	// BytesRead counts bytes read from data files.
	BytesRead int64 `json:"bytes_read"`
	// BlocksRead counts blocks, of up to 1024 rows, that were searched for an id or a value of By.
	BlocksRead int64 `json:"blocks_read"`
	// UnindexedEpochs counts epochs that were scanned for want of an index on By.
	UnindexedEpochs int64 `json:"unindexed_epochs"`
	// Missing names what a partial answer lacks, all or part of.
	Missing []string `json:"missing,omitempty"`
}

func statsOf(s *pb.Stats) Stats {
	return Stats{s.GetRuns(), s.GetRunsRead(), s.GetBytesRead(), s.GetBlocksRead(), s.GetUnindexedEpochs(), s.GetMissing()}
}

func (c *Client) queries(ctx context.Context) (pb.QueryServiceClient, error) {
	conn, err := c.conn(ctx, cluster.Query, 0)
	return pb.NewQueryServiceClient(conn), err
}

// response is a message of a query or of a lookup by id.
type response interface {
	GetColumns() []*pb.Column
	GetStats() *pb.Stats
	GetBatch() *pb.Batch
}

// Result is the answer to a query or a lookup by id, streamed as it is read.
type Result struct {
	schema  *record.Schema
	receive func() (response, error)
	cancel  context.CancelFunc
	stats   pb.Stats
	absent  []ID
}

// Query starts a query. Always close the result.
func (c *Client) Query(ctx context.Context, q Query) (*Result, error) {
	service, err := c.queries(ctx)
	if err != nil {
		return nil, err
	}
	r := new(Result)
	ctx, r.cancel = context.WithCancel(ctx)
	stream, err := service.Query(ctx, &pb.QueryRequest{Selection: q.selection(), Columns: q.Columns, Descending: q.Descending, Limit: q.Limit, Packed: true})
	r.receive = func() (response, error) {
		// gRPC would go on delivering what it has buffered.
		if err := cmp.Or(err, fault.Flatten(ctx.Err())); err != nil {
			return nil, err
		}
		return stream.Recv()
	}
	return r.start()
}

// start reads the first message, which has the columns.
func (r *Result) start() (*Result, error) {
	first, err := r.receive()
	if err == nil {
		r.schema, err = wire.Schema(first.GetColumns())
	}
	if err != nil {
		r.cancel()
		return nil, err
	}
	return r, nil
}

// Columns returns the layout of every batch.
func (r *Result) Columns() []Column { return publicColumns(r.schema.Columns()) }

// Batches yields the rows, once. Each batch is valid until the next is asked
// for, and must not be changed. An error is the last thing yielded.
func (r *Result) Batches() iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		for {
			resp, err := r.receive()
			switch {
			case errors.Is(err, io.EOF):
				return
			case err != nil:
				yield(Batch{}, err)
				return
			case resp.GetColumns() != nil && !slices.Equal(wire.ColumnsOf(resp.GetColumns()), r.schema.Columns()):
				yield(Batch{}, fault.Aborted.Errorf("the dataset's columns changed while it was being read; try again"))
				return
			case resp.GetBatch() != nil && !yield(Batch{resp.GetBatch().Data, resp.GetBatch().Heap}, nil):
				return
			}
			wire.AddStats(&r.stats, resp.GetStats())
		}
	}
}

// Stats says what the query read, once Batches has ended.
func (r *Result) Stats() Stats { return statsOf(&r.stats) }

// Close ends the query, whether or not all rows were read.
func (r *Result) Close() error {
	r.cancel()
	return nil
}
