package client

import (
	"context"
	"errors"
	"io"
	"iter"

	"google.golang.org/grpc"
)

// streamed makes a call each time that it is iterated, and yields its messages, converted.
// service is a method of Client that finds a daemon, such as queries.
func streamed[S, Req, Resp, T any](
	ctx context.Context,
	service func(context.Context) (S, error),
	method func(S, context.Context, *Req, ...grpc.CallOption) (grpc.ServerStreamingClient[Resp], error),
	req *Req,
	convert func(*Resp) T,
) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var stream grpc.ServerStreamingClient[Resp]
		s, err := service(ctx)
		if err == nil {
			stream, err = method(s, ctx, req)
		}
		for err == nil {
			var resp *Resp
			if resp, err = stream.Recv(); errors.Is(err, io.EOF) || err == nil && !yield(convert(resp), nil) {
				return
			}
		}
		var none T
		yield(none, err)
	}
}

// flattened yields one by one what a stream has several of in each message.
func flattened[E, T any](lists iter.Seq2[[]E, error], convert func(E) T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for list, err := range lists {
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, e := range list {
				if !yield(convert(e), nil) {
					return
				}
			}
		}
	}
}
