package frame

import (
	"sync"

	"github.com/sluicedb/sluice/internal/record"
)

// Sink is where a reader puts a frame's rows and its doubts about them.
type Sink struct {
	Schema *record.Schema
	// Emit borrows a batch. It is called on the goroutine that called Read.
	Emit  func(*record.Batch) error
	Warnf func(format string, args ...any)

	// Identity, if the reader sets it, is something that no other rank's frame
	// can hold, such as "id 7". A match gives away two copies of one run.
	Identity string
	// Doubtful says that a match is possible between ranks too.
	Doubtful bool
	// IDs, if not nil, is for a reader whose ids are unique to a rank to add them to.
	IDs *IDSet
	// Unfinished is set if a followed file stopped within a row, which was left out.
	Unfinished bool
}

// Flush emits a batch, unless it is empty, and empties it.
func (s *Sink) Flush(b *record.Batch) error {
	if len(b.Data) == 0 {
		return nil
	}
	// The batch is lent as a copy, so that Emit cannot swap the pooled buffers.
	lent := *b
	b.Reset()
	return s.Emit(&lent)
}

var batches = sync.Pool{New: func() any {
	return &record.Batch{Data: make([]byte, 0, record.BatchBytes)}
}}

// NewBatch returns an empty batch with room for record.BatchBytes.
func NewBatch(schema *record.Schema) *record.Batch {
	b := batches.Get().(*record.Batch)
	b.Reset()
	b.Schema = schema
	return b
}

// Recycle takes back a batch from NewBatch.
func Recycle(b *record.Batch) { batches.Put(b) }
