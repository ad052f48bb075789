package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// importBatch is as much as [client.Table.Load] sends, and so syncs, at a time.
const importBatch = rangetable.MaxBatch / 4

type kvImport struct {
	*console
	tableWriter
	file     importFile
	progress *progress

	// pairs have been stored, the last of them from line.
	pairs int64
	line  int
	// unsure says that a write failed, and may yet have taken effect.
	unsure bool
}

// pairBatch is pairs to store, the last of them from line.
type pairBatch struct {
	ops        []client.Op
	line, size int
	// last says that the input ends after them, and err why, if it ends badly.
	last bool
	err  error
}

func newKVImport(con *console) *cobra.Command {
	m := &kvImport{console: con, file: importFile{rowForm: pairForm}}
	cmd := &cobra.Command{
		Use:   "import TABLE FILE",
		Short: "Set keys from key<TAB>value lines, or from CSV",
		Long: `Import reads a file, or standard input for -, and creates the table if need be.
The key ends at a line's first tab, and the value is all the rest. Both are taken
as they are, unless wholly in the $'...' quotes that 'sluice kv scan' writes.
Of two lines with one key the later counts.

A file without tabs is read as CSV of two columns, with a spreadsheet's quotes and
perhaps a key,value header; --delimiter tab reads one with tabs that way. A line
that begins with # is a comment if a space follows, or if it is no pair.

A bad line stops the import, with the lines before it stored.`,
		Example: `  sluice kv import notes notes.tsv
  sluice kv scan notes | sluice kv import notes - --addr 127.0.0.1:7700`,
		Args:              arguments(2, 2),
		ValidArgsFunction: m.completeTable(cobra.ShellCompDirectiveDefault),
		RunE:              m.run,
	}
	m.file.addFlags(cmd)
	m.addFlags(cmd)
	return cmd
}

func (m *kvImport) run(cmd *cobra.Command, args []string) error {
	if err := m.file.checkFlags(cmd); err != nil {
		return err
	}
	m.progress = &progress{to: m.err}
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	start := time.Now()
	c, err := m.connect(ctx, m.clientOptions(m.progress)...)
	if err != nil {
		return err
	}
	defer c.Close()

	var size int64
	if info, err := os.Stat(args[1]); err == nil && args[1] != "-" && info.Mode().IsRegular() {
		size = info.Size()
	}
	if args[1] != "-" || !isTerminal(os.Stdin) { // a bar would overwrite what is being typed
		m.progress.start(args[0], size)
	}
	// Reading apart overlaps with the syncs, and a silent pipe cannot hold up an interrupt.
	batches := make(chan pairBatch)
	go m.read(ctx, args[1], batches)
	err = m.store(ctx, c.Table(args[0]), batches)
	m.progress.stop()
	if err != nil {
		return fmt.Errorf("%w; %s", cmp.Or(context.Cause(ctx), err), m.outcome())
	}
	m.notef("%s: stored %s in %s", args[0], counted(m.pairs, "pair"), elapsed(time.Since(start)))
	return nil
}

func (m *kvImport) read(ctx context.Context, path string, batches chan<- pairBatch) {
	var b pairBatch
	send := func() error {
		select {
		case batches <- b:
			b = pairBatch{ops: make([]client.Op, 0, len(b.ops))}
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	err := m.file.read(path, m.progress, func(number int, cells []string) error {
		op, err := parsePair(cells)
		if err != nil {
			return err
		}
		if b.ops, b.line, b.size = append(b.ops, op), number, b.size+rangetable.Op(op).Size(); b.size >= importBatch {
			return send()
		}
		return nil
	})
	b.last, b.err = true, err
	_ = send() // fails only if nobody is waiting
}

func (m *kvImport) store(ctx context.Context, table client.Table, batches <-chan pairBatch) error {
	for {
		var b pairBatch
		select {
		case b = <-batches:
		case <-ctx.Done():
			return ctx.Err()
		}
		// An empty input makes an empty table, but a bad one makes none.
		if len(b.ops) > 0 || m.pairs == 0 && b.err == nil {
			if err := table.Load(ctx, b.ops...); err != nil {
				m.unsure = !errors.Is(err, client.ErrInvalid) && !errors.Is(err, client.ErrConflict)
				return err
			}
			m.pairs, m.line = m.pairs+int64(len(b.ops)), b.line
		}
		if b.last {
			return b.err
		}
	}
}

func (m *kvImport) outcome() string {
	stored := fmt.Sprintf("stored %s, up to line %d", counted(m.pairs, "pair"), m.line)
	switch {
	case m.pairs == 0 && m.unsure:
		return "nothing is known to be stored"
	case m.pairs == 0:
		return "nothing was stored"
	case m.unsure:
		return stored + ", and perhaps some after it"
	}
	return stored
}
