package output

import (
	"bufio"
	"io"

	"github.com/sluicedb/sluice/internal/order"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/runfile"
)

// rowGroupBytes is what waits in memory to become a row group.
const rowGroupBytes = 16 << 20

// parquet claims no sort order, since a result need not even hold its key.
type parquet struct {
	blocks
	out    *bufio.Writer
	schema *record.Schema
	file   *runfile.Writer
	run    runfile.Builder
}

func newParquet(out io.Writer, schema *record.Schema, _ Options) Writer {
	p := &parquet{out: bufio.NewWriterSize(out, flushBytes), schema: schema}
	p.blocks = blocks{rows: runfile.PageRows, bytes: runfile.PageBytes, emit: p.addPage}
	p.file = runfile.NewWriter(p.out, schema)
	p.run.Reset(schema, runfile.Unsorted)
	return p
}

func (p *parquet) addPage(b *record.Batch) error {
	if p.run.Add(b, order.None); p.run.Size() < rowGroupBytes {
		return nil
	}
	return p.endRun()
}

func (p *parquet) endRun() error {
	if p.run.Rows() == 0 {
		return nil
	}
	_, err := p.file.Write(&p.run)
	p.run.Reset(p.schema, runfile.Unsorted)
	return err
}

func (p *parquet) Close() error {
	for _, step := range []func() error{p.flush, p.endRun, p.file.Close, p.out.Flush} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// Abort leaves a file without a footer, which no reader accepts.
func (*parquet) Abort() {}
