package querysvc

import (
	"cmp"
	"errors"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/wire"
)

// readableBytes of packed rows make one message of readable ones, which are far larger.
const readableBytes = 16 << 10

func (s *server) Query(req *pb.QueryRequest, stream pb.QueryService_QueryServer) error {
	if req.Limit < 0 {
		return fault.Invalid.Errorf("the limit, %d, is negative", req.Limit)
	}
	p, err := s.plan(stream.Context(), req.Selection)
	if err != nil {
		return err
	}
	if req.Descending {
		if err := p.checkKeys(); err != nil {
			return err
		}
	}
	schema, err := p.layout(req.Columns)
	if err != nil {
		return err
	}
	if err := stream.Send(&pb.QueryResponse{Columns: wire.Columns(schema.Columns())}); err != nil {
		return err
	}
	sc := &scan{plan: p, schema: schema, descending: req.Descending, limit: req.Limit}
	sc.emit = func(b *record.Batch) error {
		if req.Packed {
			return stream.Send(&pb.QueryResponse{Batch: wire.Batch(b)})
		}
		return sendReadable(b, func(rows readable) error { return stream.Send(&pb.QueryResponse{Rows: rows}) })
	}
	if err := sc.all(); err != nil {
		return err
	}
	return stream.Send(&pb.QueryResponse{Stats: p.stats})
}

func (sc *scan) all() error {
	for _, e := range sc.selected {
		if sc.byKey(e) && !sc.bounds.Open() {
			sc.heat.note(e, sc.bounds.Range(sc.key(e).Type))
		}
		if err := sc.current(e, func(e *peerpb.Epoch) error { return sc.run(e, sc.filter(e)) }); err != nil {
			return err
		}
	}
	return nil
}

// current reads an epoch or, if that has been compacted or replaced since the call
// began, what is there now, provided that this fits the columns already announced.
func (sc *scan) current(e *peerpb.Epoch, read func(*peerpb.Epoch) error) error {
	err := read(e)
	for try := 1; errors.Is(err, errChanged) && try < maxTries; try++ {
		now, lookup := sc.epoch(sc.ctx, e.Info.Dataset, e.Info.Epoch)
		if errors.Is(lookup, fault.NotFound) {
			break
		} else if lookup != nil {
			return lookup
		}
		before, _ := wire.Schema(e.Info.Columns)
		if after, bad := wire.Schema(now.Info.Columns); bad != nil || !after.Equal(before) || now.Info.Key != e.Info.Key || now.Info.Id != e.Info.Id {
			return cmp.Or(bad, err)
		}
		err = read(now)
	}
	return err
}

type readable = []*structpb.Struct

func sendReadable(b *record.Batch, send func(readable) error) error {
	for row := 0; row < b.Len(); {
		var rows readable
		for end := b.Cut(row, readableBytes); row < end; row++ {
			fields := map[string]*structpb.Value{}
			for col, c := range b.Schema.Columns() {
				fields[c.Name] = wire.Readable(b.Value(row, col))
			}
			rows = append(rows, &structpb.Struct{Fields: fields})
		}
		if err := send(rows); err != nil {
			return err
		}
	}
	return nil
}
