package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/output"
	"github.com/sluicedb/sluice/internal/record"
)

// printer holds the flags that say how rows are written.
type printer struct {
	name    string
	options output.Options
	format  output.Format
	to      *results
}

func (p *printer) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&p.name, "output", "o", "table", "write `FORMAT`: "+strings.Join(output.Names(), ", "))
	cmd.Flags().BoolVar(&p.options.Unguarded, "no-csv-guard", false, "in CSV, put no ' before text that a spreadsheet would take for a formula")
	completeFlag(cmd, cobra.FixedCompletions(output.Names(), cobra.ShellCompDirectiveNoFileComp), "output")
}

// aim checks the flags, and must come before print.
func (p *printer) aim(out *results) (err error) {
	p.to = out
	if p.format, err = output.Find(p.name); err == nil && p.format.Binary && isTerminal(out.to) {
		return usagef("%s output is binary; redirect it to a file or a pipe", p.name)
	}
	return asUsage(err)
}

// print writes the rows that produce emits, and completes the output only if all came.
func (p *printer) print(schema *record.Schema, produce func(emit func(*record.Batch) error) error) error {
	w := p.format.New(p.to, schema, p.options)
	if err := produce(w.Write); err != nil {
		w.Abort()
		return err
	}
	return w.Close()
}

// printResult writes a result's columns and, if withRows, its rows, which it counts.
func (p *printer) printResult(result *client.Result, withRows bool) (rows int64, err error) {
	schema, err := frontend.Schema(result.Columns())
	if err != nil {
		return 0, err
	}
	err = p.print(schema, func(emit func(*record.Batch) error) (err error) {
		if withRows {
			rows, err = frontend.Drain(result, emit)
		}
		return err
	})
	return rows, err
}

func (p *printer) printBatch(b *record.Batch) error {
	return p.print(b.Schema, func(emit func(*record.Batch) error) error { return emit(b) })
}
