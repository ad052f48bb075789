package rpc

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"

	"github.com/sluicedb/sluice/internal/fault"
)

// frame is a message as it came off the wire, to be sent on once.
type frame struct{ data mem.BufferSlice }

// Relay passes a call of any shape on to another daemon, without decoding or
// copying its messages. ctx derives from the call's own. If the error is Unsent,
// the call is untouched and can be relayed elsewhere.
func Relay(ctx context.Context, from grpc.ServerStream, to grpc.ClientConnInterface, method string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	up, err := to.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
	if err != nil {
		return err
	}
	go func() {
		for f := new(frame); ; {
			switch err := from.RecvMsg(f); {
			case errors.Is(err, io.EOF):
				_ = up.CloseSend()
				return
			case err != nil:
				cancel() // a broken stream must not pass for a finished one
				return
			case up.SendMsg(f) != nil:
				return // the receive below learns why
			}
		}
	}()
	for f := new(frame); ; {
		if err := up.RecvMsg(f); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fault.Flatten(err) // no longer Unsent, since messages have been taken
		}
		if err := from.SendMsg(f); err != nil {
			return err
		}
	}
}
