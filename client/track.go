package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"strconv"
	"strings"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/wire"
)

// ID is a particle's id, which may be any value of an int64 or a uint64. IDs can be compared with ==.
type ID struct {
	bits     uint64
	negative bool
}

// IDs converts integers of any type.
func IDs[T ~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64](values ...T) []ID {
	ids := make([]ID, len(values))
	for i, v := range values {
		ids[i] = ID{uint64(v), v < 0}
	}
	return ids
}

// ParseID reads a decimal integer. It refuses forms such as 1.24E+18, in which
// a spreadsheet or a float has already lost digits.
func ParseID(text string) (ID, error) {
	if v, err := strconv.ParseInt(text, 10, 64); err == nil {
		return ID{uint64(v), v < 0}, nil
	}
	v, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 64)
	if err == nil {
		return ID{bits: v}, nil
	}
	if _, notFloat := strconv.ParseFloat(text, 64); notFloat == nil && !errors.Is(err, strconv.ErrRange) {
		return ID{}, fault.Invalid.Errorf("id %.60q is written as a float, which may have lost digits; ids must be written in full, as integers", text)
	}
	return ID{}, fault.Invalid.Errorf("id %.60q is not a 64-bit integer", text)
}

// String returns the id in decimal.
func (id ID) String() string {
	if id.negative {
		return strconv.FormatInt(int64(id.bits), 10)
	}
	return strconv.FormatUint(id.bits, 10)
}

// MarshalText makes JSON show an id as a decimal string, which no reader rounds.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (id *ID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseID(string(text))
	return err
}

// Track asks for the histories of particles. Every row that has one of the ids
// comes, in order of id, then epoch.
type Track struct {
	Dataset string
	// Epochs are those to look in. Each must have been written with [EpochSpec.ID].
	Epochs Epochs
	// IDs may be any number, in any order. Each block of rows is read once for
	// each million of them.
	IDs []ID
	// Follow, instead of IDs, takes the ids of the rows that a query chooses.
	// Its Dataset may be left empty.
	Follow *Query
	// Columns defaults to "epoch" and then every stored column.
	Columns []string
	// Tags and Partial are as in [Query]. Ids whose rows are missing count as absent.
	Tags    []string
	Partial bool
}

// Track starts a lookup by id. Always close the result.
func (c *Client) Track(ctx context.Context, t Track) (*Result, error) {
	service, err := c.queries(ctx)
	if err != nil {
		return nil, err
	}
	var ids wire.IDs
	for _, id := range t.IDs {
		ids.Add(id.bits, id.negative)
	}
	chunks := ids.Sorted().Chunks(wire.MaxIDs)
	r := new(Result)
	ctx, r.cancel = context.WithCancel(ctx)
	var stream pb.QueryService_TrackClient
	r.receive = func() (response, error) {
		for {
			if stream == nil {
				req := &pb.TrackRequest{Dataset: t.Dataset, Epochs: t.Epochs.r, Columns: t.Columns, Packed: true, Tags: t.Tags, Partial: t.Partial}
				if q := t.Follow; q != nil {
					req.Follow = &pb.TrackRequest_Follow{Selection: q.selection(), Descending: q.Descending, Limit: q.Limit}
				}
				req.Ids, req.UnsignedIds = chunks[0].Wire()
				if stream, err = service.Track(ctx, req); err != nil {
					return nil, err
				}
			}
			resp, err := stream.Recv()
			if !errors.Is(err, io.EOF) || len(chunks) == 1 {
				r.absent = append(append(r.absent, IDs(resp.GetAbsentIds()...)...), IDs(resp.GetAbsentUnsignedIds()...)...)
				return resp, err
			}
			stream, chunks = nil, chunks[1:]
			r.stats.Runs = 0 // which the next call counts again
		}
	}
	return r.start()
}

// Absent returns, in ascending order, the ids of a [Track] that are in none of
// its epochs, once Batches has ended.
func (r *Result) Absent() []ID { return r.absent }

// Histories runs a lookup by id and yields its rows as structs, as [Rows] does for a query.
func Histories[T any](ctx context.Context, c *Client, t Track) iter.Seq2[T, error] {
	return structs[T](func(columns []string) (*Result, error) {
		t.Columns = columns
		return c.Track(ctx, t)
	})
}
