package rpc

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/keepalive"

	"github.com/sluicedb/sluice/internal/fault"
)

// MaxMessage is the size of the largest message.
const MaxMessage = 16 << 20

const (
	// A stream's window is the memory that one unread stream can pin.
	streamWindow = 2 << 20
	connWindow   = 16 << 20
	// System calls and wake-ups are most of a hop's cost. Idle connections hold no buffer.
	socketBuffer = 1 << 20
	pingAfter    = 10 * time.Second
	pingTimeout  = 20 * time.Second
	// connectTime bounds a connection's handshakes, at either end.
	connectTime = 10 * time.Second
)

// ServerOptions are those that match Conns. The given interceptors see errors
// as the caller will.
func ServerOptions(unary []grpc.UnaryServerInterceptor, stream []grpc.StreamServerInterceptor) []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ForceServerCodecV2(codec{}), experimental.BufferPool(buffers),
		grpc.MaxRecvMsgSize(MaxMessage), grpc.ConnectionTimeout(connectTime),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connWindow),
		grpc.ReadBufferSize(socketBuffer), grpc.WriteBufferSize(socketBuffer),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: pingAfter / 2, PermitWithoutStream: true}),
		grpc.ChainUnaryInterceptor(unary...), grpc.ChainStreamInterceptor(stream...),
		grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			resp, err := handle(ctx, req)
			return resp, fault.Flatten(err)
		}),
		grpc.ChainStreamInterceptor(func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return fault.Flatten(handle(srv, &serverStream{ServerStream: ss}))
		}),
	}
}

type serverStream struct {
	grpc.ServerStream
	buf []byte
}

func (s *serverStream) RecvMsg(m any) error { return tidy(s.ServerStream.RecvMsg(borrow(m, &s.buf))) }

func borrow(m any, buf *[]byte) any {
	switch m := m.(type) {
	case *scattered:
	case carrier:
		return borrowed{m, buf}
	}
	return m
}

func tidy(err error) error {
	if errors.Is(err, io.EOF) {
		return io.EOF
	}
	return fault.Flatten(err)
}
