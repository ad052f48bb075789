package rpc

import (
	"context"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sluicedb/sluice/internal/fault"
)

// Local is a server and a connection to it in one: calls go straight to the
// handlers, and batches are lent instead of copied. The zero value is ready.
type Local struct {
	unary   map[string]func(context.Context, func(any) error) (any, error)
	streams map[string]func(grpc.ServerStream) error
}

// RegisterService adds a service. All are added before the first call.
func (l *Local) RegisterService(desc *grpc.ServiceDesc, impl any) {
	if l.unary == nil {
		l.unary = map[string]func(context.Context, func(any) error) (any, error){}
		l.streams = map[string]func(grpc.ServerStream) error{}
	}
	for _, m := range desc.Methods {
		l.unary["/"+desc.ServiceName+"/"+m.MethodName] = func(ctx context.Context, decode func(any) error) (any, error) {
			return m.Handler(impl, ctx, decode, nil)
		}
	}
	for _, s := range desc.Streams {
		l.streams["/"+desc.ServiceName+"/"+s.StreamName] = func(ss grpc.ServerStream) error { return s.Handler(impl, ss) }
	}
}

// Has reports whether a method was registered.
func (l *Local) Has(method string) bool { return l.unary[method] != nil || l.streams[method] != nil }

// Serve answers a call that a gRPC server has taken, to a method that l has.
func (l *Local) Serve(method string, ss grpc.ServerStream) error {
	if handle := l.streams[method]; handle != nil {
		return handle(ss)
	}
	resp, err := l.unary[method](ss.Context(), ss.RecvMsg)
	if err != nil {
		return err
	}
	return ss.SendMsg(resp)
}

// Invoke calls a unary method. Neither side may change what the other gave it.
func (l *Local) Invoke(ctx context.Context, method string, req, resp any, _ ...grpc.CallOption) error {
	if err := ctx.Err(); err != nil {
		return fault.Flatten(err)
	}
	out, err := l.unary[method](ctx, func(m any) error {
		share(m.(proto.Message), req.(proto.Message))
		return nil
	})
	if err != nil {
		return fault.Flatten(err)
	}
	share(resp.(proto.Message), out.(proto.Message))
	return nil
}

// share gives dst the fields of src without copying them.
func share(dst, src proto.Message) {
	to := dst.ProtoReflect()
	src.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		to.Set(field, v)
		return true
	})
}

// NewStream starts a streaming method on a goroutine of its own.
func (l *Local) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, _ ...grpc.CallOption) (grpc.ClientStream, error) {
	if err := ctx.Err(); err != nil {
		return nil, fault.Flatten(err)
	}
	s := &localStream{up: newPipe(), down: newPipe(), caller: ctx, oneRequest: !desc.ClientStreams}
	ctx, cancel := context.WithCancel(ctx)
	s.ctx = ctx
	go func() {
		s.err = fault.Flatten(l.streams[method](localServer{s}))
		s.down.close()
		cancel()
	}()
	return localClient{s}, nil
}

// pipe is one direction of a stream.
type pipe struct {
	messages chan letter
	returned chan struct{}
	closed   chan struct{}
	close    func()
	holding  bool // the receiver has a lent message
}

type letter struct {
	message proto.Message
	lent    bool
}

func newPipe() *pipe {
	p := &pipe{messages: make(chan letter, 1), returned: make(chan struct{}, 1), closed: make(chan struct{})}
	p.close = sync.OnceFunc(func() { close(p.closed) })
	return p
}

// send lends a batch and waits until the receiver comes back for more; other
// messages are copied. It reports false if stop was closed first.
func (p *pipe) send(m proto.Message, stop <-chan struct{}) bool {
	c, ok := m.(carrier)
	lent := ok && c.GetBatch() != nil
	if !lent {
		m = proto.Clone(m)
	}
	select {
	case <-stop:
		return false
	default:
	}
	select {
	case p.messages <- letter{m, lent}:
	case <-stop:
		return false
	}
	if !lent {
		return true
	}
	select {
	case <-p.returned:
		return true
	case <-stop:
		return false
	}
}

func (p *pipe) receive(ctx context.Context, into proto.Message) error {
	if p.holding {
		p.holding = false
		p.returned <- struct{}{}
	}
	var l letter
	select {
	case l = <-p.messages:
	case <-ctx.Done():
	case <-p.closed:
		select {
		case l = <-p.messages:
		default:
		}
	}
	switch {
	case ctx.Err() != nil:
		return fault.Flatten(ctx.Err())
	case l.message == nil:
		return io.EOF
	}
	p.holding = l.lent
	share(into, l.message)
	return nil
}

type localStream struct {
	up, down    *pipe
	caller, ctx context.Context
	oneRequest  bool
	err         error // the handler's, set before down is closed
}

type localClient struct{ *localStream }

// SendMsg gives up only once the handler has returned, even if the context has
// ended, because until then the handler may be reading the batch.
func (s localClient) SendMsg(m any) error {
	// Generated code would return EOF in place of the stream, and so hide the failure.
	if !s.up.send(m.(proto.Message), s.down.closed) && !s.oneRequest {
		return io.EOF
	}
	return nil
}

func (s localClient) RecvMsg(m any) error {
	err := s.down.receive(s.caller, m.(proto.Message))
	if err == io.EOF && s.err != nil {
		return s.err
	}
	return err
}

func (s localClient) CloseSend() error           { s.up.close(); return nil }
func (s localClient) Context() context.Context   { return s.caller }
func (localClient) Header() (metadata.MD, error) { return nil, nil }
func (localClient) Trailer() metadata.MD         { return nil }

type localServer struct{ *localStream }

// SendMsg can fail while the caller still reads the batch, so a handler must
// not recycle a batch whose send failed.
func (s localServer) SendMsg(m any) error {
	if !s.down.send(m.(proto.Message), s.ctx.Done()) {
		return fault.Flatten(s.ctx.Err())
	}
	return nil
}

func (s localServer) RecvMsg(m any) error        { return s.up.receive(s.ctx, m.(proto.Message)) }
func (s localServer) Context() context.Context   { return s.ctx }
func (localServer) SetHeader(metadata.MD) error  { return nil }
func (localServer) SendHeader(metadata.MD) error { return nil }
func (localServer) SetTrailer(metadata.MD)       {}
