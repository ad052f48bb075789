package services

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rpc"
)

// reign is the reneg service of one term. A gRPC server's services are fixed, so
// these are kept apart, and its calls end when it does.
type reign struct {
	service daemon.Reneg
	term    int64
	local   rpc.Local
	ctx     context.Context
}

// RegisterService implements grpc.ServiceRegistrar.
func (r *reign) RegisterService(desc *grpc.ServiceDesc, impl any) {
	bound := *desc
	bound.Methods, bound.Streams = slices.Clone(desc.Methods), slices.Clone(desc.Streams)
	for i, m := range desc.Methods {
		bound.Methods[i].Handler = func(impl any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (resp any, err error) {
			err = r.within(ctx, func(ctx context.Context) (err error) {
				resp, err = m.Handler(impl, ctx, decode, nil)
				return err
			})
			return resp, err
		}
	}
	for i, s := range desc.Streams {
		bound.Streams[i].Handler = func(impl any, ss grpc.ServerStream) error {
			return r.within(ss.Context(), func(ctx context.Context) error { return s.Handler(impl, streamIn{ss, ctx}) })
		}
	}
	r.local.RegisterService(&bound, impl)
}

func (r *reign) within(caller context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithCancel(caller)
	defer cancel()
	defer context.AfterFunc(r.ctx, cancel)()
	err := call(ctx)
	if err != nil && r.ctx.Err() != nil && caller.Err() == nil && errors.Is(fault.Flatten(err), fault.Canceled) {
		return context.Cause(r.ctx)
	}
	return err
}

type streamIn struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamIn) Context() context.Context { return s.ctx }
