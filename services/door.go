package services

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/services/internal/guard"
)

// callsPerStream sets the limit on single calls, which hold little: all ranks of a job may await one commit.
const callsPerStream = 64

// methods tells of each method that any daemon has whether it streams.
var methods = sync.OnceValue(func() map[string]bool {
	all := map[string]bool{}
	protoregistry.GlobalFiles.RangeFiles(func(file protoreflect.FileDescriptor) bool {
		if name := string(file.Package()); !strings.HasPrefix(name, "sluice.") && name != "grpc.health.v1" && !strings.HasPrefix(name, "grpc.reflection.") {
			return true
		}
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				m := service.Methods().Get(j)
				all["/"+string(service.FullName())+"/"+string(m.Name())] = m.IsStreamingClient() || m.IsStreamingServer()
			}
		}
		return true
	})
	return all
})

// door refuses calls by their headers, before a message is read or a goroutine started.
type door struct {
	guard                    *guard.Guard
	maxStreams               int64
	streams, calls, watchers atomic.Int64 // of clients, in flight
	refused                  *prometheus.CounterVec
}

func (d *door) admit(ctx context.Context, info *tap.Info) (_ context.Context, err error) {
	defer func() {
		if err != nil {
			d.refused.WithLabelValues(status.Code(err).String()).Inc()
		}
	}()
	streaming, known := methods()[info.FullMethodName]
	if !known {
		// Not counted by name, or callers could make up metrics without end.
		return ctx, status.Errorf(codes.Unimplemented, "there is no method %.200q", info.FullMethodName)
	}
	if ctx, err = d.guard.Admit(ctx, info.FullMethodName, info.Header); err != nil {
		return ctx, err
	}
	// A full daemon is not a dead one, and callers without rights are not to crowd out the others.
	if caller := guard.CallerOf(ctx); !caller.Client || guard.Needs(info.FullMethodName) == guard.None && !streaming {
		return ctx, nil
	} else if caller.Rights == guard.None {
		return ctx, take(ctx, &d.watchers, d.maxStreams, "watchers of its health")
	} else if streaming {
		return ctx, take(ctx, &d.streams, d.maxStreams, "streams")
	}
	return ctx, take(ctx, &d.calls, d.maxStreams*callsPerStream, "calls")
}

// take holds a place until the call ends.
func take(ctx context.Context, taken *atomic.Int64, limit int64, what string) error {
	if taken.Add(1) > limit {
		taken.Add(-1)
		return fault.Exhausted.Errorf("this daemon is at its limit of %d %s at once; try again, or raise --max-streams", limit, what)
	}
	context.AfterFunc(ctx, func() { taken.Add(-1) })
	return nil
}

// checkUnary and checkStream refuse what only a request's content shows to need more rights.
func checkUnary(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	if err := guard.CheckRequest(ctx, req); err != nil {
		return nil, err
	}
	return handle(ctx, req)
}

func checkStream(impl any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	if guard.CallerOf(ss.Context()).Rights < guard.Write {
		ss = checkedStream{ss}
	}
	return handle(impl, ss)
}

type checkedStream struct{ grpc.ServerStream }

func (s checkedStream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	return guard.CheckRequest(s.Context(), m)
}
