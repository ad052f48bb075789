// Package rpc joins services, over gRPC or within one process, under one rule
// for the memory of batches: a sender may reuse a batch once Send returns, and a
// received batch is valid until the next receive on its stream.
package rpc

import (
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
)

// batchField is the number of the Batch in every message that has one.
const batchField = 15

type carrier interface {
	proto.Message
	GetBatch() *pb.Batch
}

// borrowed asks the codec to leave a message's batch in a buffer of its stream.
type borrowed struct {
	carrier
	buf *[]byte
}

// codec is protobuf on the wire, so that any client works. It differs from the
// default in not allocating or clearing memory for each batch, which is a third
// of the cost of a hop.
type codec struct{}

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	if f, ok := v.(*frame); ok {
		data := f.data
		f.data = nil // gRPC frees it
		return data, nil
	}
	m, ok := v.(proto.Message)
	if !ok {
		return nil, fmt.Errorf("cannot send a %T", v)
	}
	size := proto.Size(m)
	if mem.IsBelowBufferPoolingThreshold(size) {
		data, err := proto.Marshal(m)
		return mem.BufferSlice{mem.SliceBuffer(data)}, err
	}
	buf := buffers.Get(size)
	_, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend((*buf)[:0], m)
	return mem.BufferSlice{mem.NewBuffer(buf, buffers)}, err
}

func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	switch m := v.(type) {
	case *frame:
		data.Ref() // or it is freed on return
		m.data = data
		return nil
	case borrowed:
		*m.buf = slices.Grow((*m.buf)[:0], data.Len())[:data.Len()]
		data.CopyTo(*m.buf)
		return unmarshalAliased(*m.buf, m.carrier)
	case proto.Message:
		if s, ok := m.(*scattered); ok && s.keep(data) {
			return nil
		}
		buf := data.MaterializeToBuffer(buffers)
		defer buf.Free()
		return proto.Unmarshal(buf.ReadOnlyData(), m)
	}
	return fmt.Errorf("cannot receive a %T", v)
}

// unmarshalAliased points into data if it holds a batch and nothing else.
func unmarshalAliased(data []byte, m carrier) error {
	var batch pb.Batch
	body, rest := cutBytes(data, batchField)
	batch.Data, body = cutBytes(body, 1)
	batch.Heap, body = cutBytes(body, 2)
	if batch.Data == nil || len(rest)+len(body) > 0 {
		return proto.Unmarshal(data, m)
	}
	r := m.ProtoReflect()
	r.Set(r.Descriptor().Fields().ByNumber(batchField), protoreflect.ValueOfMessage(batch.ProtoReflect()))
	return nil
}

// cutBytes splits off the first field of data if it is the given one.
func cutBytes(data []byte, field protowire.Number) (value, rest []byte) {
	if number, kind, n := protowire.ConsumeTag(data); n > 0 && number == field && kind == protowire.BytesType {
		if value, m := protowire.ConsumeBytes(data[n:]); m > 0 {
			return value[:len(value):len(value)], data[n+m:]
		}
	}
	return nil, data
}

// pool holds buffers by powers of two and hands them out uncleared.
type pool [bits.UintSize]sync.Pool

var buffers = new(pool)

func (p *pool) Get(size int) *[]byte {
	class := bits.Len(uint(max(size, 1) - 1))
	if buf, ok := p[class].Get().(*[]byte); ok {
		*buf = (*buf)[:size]
		return buf
	}
	return new(make([]byte, size, 1<<class))
}

func (p *pool) Put(buf *[]byte) {
	if cap(*buf) > 0 {
		p[bits.Len(uint(cap(*buf)))-1].Put(buf)
	}
}
