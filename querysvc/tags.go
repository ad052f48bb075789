package querysvc

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
)

// tags is the TagService.
type tags struct {
	pb.UnimplementedTagServiceServer
	index *dart.Index
	log   *slog.Logger

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	balanced time.Time
}

func startTags(c daemon.QueryConfig, t *tables, r grpc.ServiceRegistrar) *tags {
	s := &tags{index: dart.NewIndex(tagTable{t}), log: cmp.Or(c.Log, slog.New(slog.DiscardHandler))}
	s.ctx, s.stop = context.WithCancel(context.Background())
	t.termCopies = func() int32 { return int32(dart.CopiesFor(len(tagTable{t}.Volumes()))) }
	pb.RegisterTagServiceServer(r, s)
	return s
}

func (s *tags) close() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.running.Wait()
}

func (s *tags) balance(ctx context.Context) {
	if err := s.index.Balance(ctx); err != nil && ctx.Err() == nil {
		s.log.Warn("tags could not be spread evenly over the stores, and will be later", "error", err)
	}
}

// balanceLater keeps small writes from waiting for the stores' loads, or for a split.
func (s *tags) balanceLater() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil && time.Since(s.balanced) > time.Second {
		s.balanced = time.Now()
		s.running.Go(func() { s.balance(s.ctx) })
	}
}

func tagsOf(messages []*pb.Tag) []dart.Tag {
	out := make([]dart.Tag, len(messages))
	for i, m := range messages {
		out[i] = dart.Tag{Name: m.GetName(), Value: m.GetValue()}
	}
	return out
}

func (s *tags) AddTags(ctx context.Context, req *pb.AddTagsRequest) (*pb.AddTagsResponse, error) {
	err := s.index.Add(ctx, req.Object, tagsOf(req.Tags))
	if err == nil && len(req.Tags) > 0 {
		s.balanceLater()
	}
	return &pb.AddTagsResponse{}, err
}

func (s *tags) RemoveTags(ctx context.Context, req *pb.RemoveTagsRequest) (*pb.RemoveTagsResponse, error) {
	doomed, names := map[dart.Tag]bool{}, map[string]bool{}
	var err error
	for _, t := range tagsOf(req.Tags) {
		doomed[t], err = true, cmp.Or(err, t.Check())
	}
	for _, name := range req.Names {
		names[name], err = true, cmp.Or(err, dart.Tag{Name: name}.Check())
	}
	if err != nil {
		return nil, err
	}
	removed, err := s.index.Remove(ctx, req.Object, func(t dart.Tag) bool { return req.All || names[t.Name] || doomed[t] })
	return &pb.RemoveTagsResponse{Removed: int64(removed)}, err
}

func (s *tags) ImportTags(stream pb.TagService_ImportTagsServer) error {
	ctx, m := stream.Context(), s.index.NewImport()
	defer m.Close()
	for number := 1; ; {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		for _, t := range req.Tags {
			if err := m.Add(dart.Tagged{Object: t.GetObject(), Tag: dart.Tag{Name: t.GetName(), Value: t.GetValue()}}); err != nil {
				return fault.KindOf(err).Errorf("tag %d: %w; nothing was stored", number, err)
			}
			number++
		}
	}
	stored, err := m.Commit(ctx, func() { s.balance(ctx) })
	if err != nil {
		return err
	}
	return stream.SendAndClose(&pb.ImportTagsResponse{Imported: stored})
}

func (s *tags) ListTags(req *pb.ListTagsRequest, stream pb.TagService_ListTagsServer) error {
	if err := dart.CheckObject(req.Object); err != nil {
		return err
	}
	var all []*pb.Tag
	err := s.index.EachTagged(stream.Context(), []string{req.Object}, nil, func(_ string, tags []dart.Tag) {
		for _, t := range tags {
			all = append(all, &pb.Tag{Name: t.Name, Value: t.Value})
		}
	})
	for some := range slices.Chunk(all, record.BatchBytes/dart.MaxValue) {
		if err == nil {
			err = stream.Send(&pb.ListTagsResponse{Tags: some})
		}
	}
	return err
}

func (s *tags) Search(req *pb.SearchRequest, stream pb.TagService_SearchServer) error {
	patterns, err := dart.ParsePatterns(req.Patterns)
	if err != nil {
		return err
	} else if req.Limit < 0 {
		return fault.Invalid.Errorf("the limit, %d, is negative", req.Limit)
	}
	var objects []string
	var count int64
	size := 0
	stores, err := s.index.Search(stream.Context(), patterns, req.Limit, func(object string) (err error) {
		if count++; req.CountOnly {
			return nil
		}
		objects = append(objects, object)
		if size += len(object) + 16; size >= record.BatchBytes {
			err, objects, size = stream.Send(&pb.SearchResponse{Objects: objects}), nil, 0
		}
		return err
	})
	if err != nil {
		return err
	}
	return stream.Send(&pb.SearchResponse{Objects: objects, Count: count, Stores: int32(stores)})
}
