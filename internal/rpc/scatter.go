package rpc

import (
	"io"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
)

// RecvTo receives m and writes the data of its batch to w. That spares the copy
// which joins a message's frames, so the batch in m is not to be used.
func RecvTo(stream interface{ RecvMsg(any) error }, m carrier, w io.Writer) error {
	s := &scattered{carrier: m}
	err := stream.RecvMsg(s)
	defer s.frames.Free()
	if data := m.GetBatch().GetData(); err == nil && len(data) > 0 {
		_, err = w.Write(data)
	}
	for i := 0; i < len(s.frames) && err == nil; i++ {
		_, err = w.Write(s.frames[i].ReadOnlyData()[s.header:])
		s.header = 0
	}
	return err
}

// scattered asks the codec to leave a batch's data in the frames that brought it.
type scattered struct {
	carrier
	frames mem.BufferSlice
	header int // bytes of the first frame
}

// keep takes a message that is a batch's data and nothing else, if the first frame shows that.
func (s *scattered) keep(message mem.BufferSlice) bool {
	if len(message) == 0 {
		return false
	}
	first, size, header := message[0].ReadOnlyData(), message.Len(), 0
	for _, field := range []protowire.Number{batchField, 1} {
		number, kind, n := protowire.ConsumeTag(first[header:])
		if n < 0 || number != field || kind != protowire.BytesType {
			return false
		}
		length, m := protowire.ConsumeVarint(first[header+n:])
		if header += n + m; m < 0 || length != uint64(size-header) {
			return false
		}
	}
	message.Ref() // or it is freed on return
	s.frames, s.header = message, header
	return true
}
