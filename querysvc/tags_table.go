package querysvc

import (
	"context"
	"errors"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// tagTable is the [dart.Table] of real stores.
type tagTable struct{ tables *tables }

func (t tagTable) Volumes() (volumes []string) {
	for _, m := range t.tables.network.Members(cluster.Store) {
		volumes = append(volumes, m.Volume)
	}
	return volumes
}

func (t tagTable) Routed(ctx context.Context, create bool, call func(dart.Map) error) error {
	return t.tables.routed(ctx, dart.TableName, create, func(m regionMap) error {
		if m.TermCopies < 1 || m.TermCopies > dart.MaxCopies {
			return fault.Corrupt.Errorf("the catalog says that the table of tags has %d copies of each term", m.TermCopies)
		}
		return call(dart.Map{Regions: m.Regions, Copies: int(m.TermCopies), Trees: t.tables.network.Self() != ""})
	})
}

func (t tagTable) Apply(ctx context.Context, ops []*pb.Op, atomic bool) error {
	err := t.tables.apply(ctx, &pb.ApplyRequest{Table: dart.TableName, Ops: ops, Atomic: atomic})
	if errors.Is(err, errSpans) {
		return dart.ErrSpans
	}
	return err
}

func (t tagTable) ask(ctx context.Context, r *peerpb.Region, ask func(context.Context, peerpb.TermServiceClient) error) error {
	return cluster.AskOwnerConn(ctx, t.tables.network, r, func(ctx context.Context, conn grpc.ClientConnInterface) error {
		ctx, cancel := context.WithCancel(ctx) // ends a stream that is given up
		defer cancel()
		return ask(ctx, peerpb.NewTermServiceClient(conn))
	})
}

func (t tagTable) Read(ctx context.Context, r *peerpb.Region, prefixes [][]byte, visit func([]byte) error) error {
	return t.ask(ctx, r, func(ctx context.Context, store peerpb.TermServiceClient) error {
		stream, err := store.ReadKeys(ctx, &peerpb.ReadKeysRequest{Region: r, Prefixes: prefixes})
		if err != nil {
			return err
		}
		return receive(stream, func(resp *peerpb.ReadKeysResponse) error {
			for _, key := range resp.Keys {
				if err := visit(key); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func (t tagTable) Find(ctx context.Context, r *peerpb.Region, q dart.Query, visit func(dart.Hits) error) error {
	return t.ask(ctx, r, func(ctx context.Context, store peerpb.TermServiceClient) error {
		stream, err := store.FindTerms(ctx, &peerpb.FindTermsRequest{
			Region: r, Name: q.Name, Text: q.Text, AnyBefore: q.AnyBefore, AnyAfter: q.AnyAfter, Copy: int32(q.Copy),
		})
		if err != nil {
			return err
		}
		return receive(stream, func(resp *peerpb.FindTermsResponse) error {
			return visit(dart.Hits{Objects: resp.Objects, Doubtful: resp.Doubtful})
		})
	})
}

func (t tagTable) Weigh(ctx context.Context, r *peerpb.Region) (terms int64, err error) {
	err = t.ask(ctx, r, func(ctx context.Context, store peerpb.TermServiceClient) error {
		resp, err := store.WeighTerms(ctx, &peerpb.WeighTermsRequest{Region: r})
		terms = resp.GetTerms()
		return err
	})
	return terms, err
}

func (t tagTable) Cut(ctx context.Context, r *peerpb.Region, terms int64) (at []byte, above int64, err error) {
	err = t.ask(ctx, r, func(ctx context.Context, store peerpb.TermServiceClient) error {
		resp, err := store.CutTerms(ctx, &peerpb.CutTermsRequest{Region: r, Terms: terms})
		at, above = resp.GetAt(), resp.GetTerms()
		return err
	})
	return at, above, err
}

func (t tagTable) Split(ctx context.Context, r *peerpb.Region, at []byte, volume string) error {
	defer t.tables.maps.Delete(dart.TableName)
	return cluster.AskOwner(ctx, t.tables.network, r, func(ctx context.Context, store peerpb.RegionServiceClient) error {
		_, err := store.SplitRegion(ctx, &peerpb.SplitRegionRequest{Region: r, At: at, Volume: volume})
		return err
	})
}
