package cli

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/synth"
)

const (
	demoRanks = 4
	// The band of energies that the demo asks for.
	demoMin, demoMax = 2, 2.1
	demoTop          = 5
)

var demoSteps = []int64{0, 200, 400, 600}

type demo struct {
	*console
	target
	rows natural

	client  *client.Client
	dataset string
}

func newDemo(con *console) *cobra.Command {
	d := &demo{console: con, rows: 500_000}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Generate a particle run, index it and query it",
		Long: `Demo generates a few epochs of a plasma that heats up, indexes them by energy,
queries them, follows the most energetic particles by id, and checks the answers
against the particles that it generated.

The dataset is named demo, or demo-2 and so on if that holds anything else.`,
		Example:           "  sluice demo\n  sluice demo --rows 2000000 --addr 127.0.0.1:7700",
		Args:              arguments(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return d.run(cmd.Context()) },
	}
	cmd.Flags().Var(bounded{&d.rows, 100_000_000}, "rows", "particles in each epoch")
	d.addFlags(cmd)
	return cmd
}

func (d *demo) run(ctx context.Context) (err error) {
	if d.client, err = d.connect(ctx); err != nil {
		return err
	}
	defer d.client.Close()
	old, err := d.chooseDataset(ctx)
	if err != nil {
		return err
	}
	d.printf("A plasma heats up over %d epochs, and %d ranks write its particles in no order.\n", len(demoSteps), demoRanks)
	d.printf("Indexing them by energy as they are generated, as dataset %s in %v:\n\n", d.dataset, &d.target)
	var last client.EpochInfo
	for _, step := range demoSteps {
		if last, err = d.write(ctx, step, slices.Contains(old, step)); err != nil {
			return err
		}
	}
	if err := d.ask(ctx, last); err != nil {
		return err
	}
	d.suggest(last.Epoch)
	return nil
}

func demoParts(step, rows int64) []part {
	parts := make([]part, demoRanks)
	for rank := range parts {
		parts[rank] = synth.Part{Step: step, Rank: rank, Rows: (int(rows) + rank) / demoRanks}
	}
	return parts
}

// chooseDataset finds a name that is free or holds nothing but an earlier demo,
// and returns the epochs there are under it.
func (d *demo) chooseDataset(ctx context.Context) (old []int64, err error) {
	for n := 1; ; n++ {
		if d.dataset, old = "demo", nil; n > 1 {
			d.dataset = fmt.Sprint("demo-", n)
		}
		epochs, err := collect(d.client.List(ctx, d.dataset, client.Epochs{}))
		if err != nil && !errors.Is(err, client.ErrNotFound) {
			return nil, err
		}
		for _, e := range epochs {
			if !d.generated(ctx, e) {
				break
			}
			old = append(old, e.Epoch)
		}
		if len(old) == len(epochs) {
			return old, nil
		}
	}
}

// generated reports whether an epoch holds the generator's rows and no others.
// A name or a schema could be a user's too.
func (d *demo) generated(ctx context.Context, e client.EpochInfo) bool {
	if !slices.Contains(demoSteps, e.Epoch) || e.Key != synth.Key || e.Writers != demoRanks || !slices.Equal(e.Columns, columnsOf(synth.Schema)) {
		return false
	}
	var stored, want digest
	for _, p := range demoParts(e.Epoch, e.Rows) {
		_ = p.Read(want.add)
	}
	_, _, err := fetch(ctx, d.client, client.Query{Dataset: e.Dataset, Epochs: client.At(e.Epoch), Columns: record.Names(synth.Schema.Columns())}, stored.add)
	return err == nil && stored == want
}

// digest sums up fixed-width rows, whatever their order.
type digest struct{ rows, sum uint64 }

func (g *digest) add(b *record.Batch) error {
	for row := range slices.Chunk(b.Data, b.Schema.Width()) {
		g.rows, g.sum = g.rows+1, g.sum+uint64(crc32.ChecksumIEEE(row))
	}
	return nil
}

func (d *demo) write(ctx context.Context, step int64, replace bool) (client.EpochInfo, error) {
	w := &epochWrite{
		client: d.client, parts: demoParts(step, int64(d.rows)), in: synth.Schema, out: synth.Schema, notef: d.notef,
		epoch: client.EpochSpec{Dataset: d.dataset, Epoch: step, Key: synth.Key, ID: synth.ID, Replace: replace},
	}
	start := time.Now()
	e, err := w.run(ctx)
	if err == nil {
		d.printf("  epoch %3d: %s, %s in %s; %d partitions, load deviation %.1f %%, %s\n", step, counted(e.Rows, "row"), byteSize(e.Bytes),
			elapsed(time.Since(start)), e.Partitions, 100*e.LoadStddev, counted(e.Renegotiations, "renegotiation"))
	}
	return e, err
}

// truth generates an epoch again, for its sorted energies and its rows in the band.
func truth(e client.EpochInfo) (energies []float32, band digest) {
	for _, p := range demoParts(e.Epoch, e.Rows) {
		_ = p.Read(func(b *record.Batch) error {
			for row := range b.Len() {
				energy := float32(b.Float(row, 0))
				if energies = append(energies, energy); energy >= demoMin && energy <= demoMax {
					_ = band.add(new(b.Slice(row, row+1)))
				}
			}
			return nil
		})
	}
	slices.Sort(energies)
	return energies, band
}

// ask runs three kinds of query on an epoch, follows its top particles, and checks each answer.
func (d *demo) ask(ctx context.Context, e client.EpochInfo) error {
	energies, wantBand := truth(e)
	n := len(energies)
	whole := client.Query{Dataset: d.dataset, Epochs: client.At(e.Epoch), Columns: record.Names(synth.Schema.Columns())}
	d.printf("\nQuerying epoch %d:\n\n", e.Epoch)
	cost := func(start time.Time, s client.Stats) string {
		return fmt.Sprintf("%s, reading %s (%.1f %% of the epoch)", elapsed(time.Since(start)), byteSize(s.BytesRead), 100*float64(s.BytesRead)/float64(e.Bytes))
	}

	var band digest
	q, start := whole, time.Now()
	q.Min, q.Max = demoMin, demoMax
	rows, stats, err := fetch(ctx, d.client, q, band.add)
	if err != nil {
		return err
	}
	d.printf("  energy from %v to %v: %s\n    %s\n", demoMin, demoMax, counted(rows, "particle"), cost(start, stats))

	var top []float32
	var topIDs []uint64
	q, start = whole, time.Now()
	q.Descending, q.Limit = true, demoTop
	if _, stats, err = fetch(ctx, d.client, q, func(b *record.Batch) error {
		for row := range b.Len() {
			top, topIDs = append(top, float32(b.Float(row, 0))), append(topIDs, b.Uint(row, 1))
		}
		return nil
	}); err != nil {
		return err
	}
	d.printf("  the %d greatest energies: %s\n    %s\n", len(top), strings.Trim(fmt.Sprintf("%.4g", top), "[]"), cost(start, stats))
	slices.Reverse(top)

	start = time.Now()
	keys, _, err := d.client.Quantiles(ctx, whole, 0.5, 0.99)
	if err != nil {
		return err
	}
	var quantiles []float32
	for _, k := range keys {
		quantiles = append(quantiles, float32(k.Float()))
	}
	d.printf("  the median and the 99th percentile: %s\n    %s\n", strings.Trim(fmt.Sprintf("%.4g", quantiles), "[]"), elapsed(time.Since(start)))

	wantTop, wantQuantiles := energies[max(0, n-demoTop):], []float32{energies[(n+1)/2-1], energies[(99*n+99)/100-1]}
	if e.Rows != int64(d.rows) || band != wantBand || !slices.Equal(top, wantTop) || !slices.Equal(quantiles, wantQuantiles) {
		return fmt.Errorf("the answers are wrong: of %d generated particles %d are in the band, the greatest energies are %v and the quantiles %v",
			d.rows, wantBand.rows, wantTop, wantQuantiles)
	}
	if err := d.follow(ctx, topIDs); err != nil {
		return err
	}
	d.printf("\nAll four answers match a scan of the generated particles.\n")
	return nil
}

func (d *demo) suggest(epoch int64) {
	where := d.dataset
	if d.addr != "" {
		where += " --addr " + shellWord(d.addr)
	} else if d.data != defaultData {
		where += " --data " + shellWord(d.data)
	}
	d.printf(`
Try next:

  sluice ls %[1]s
  sluice query %[1]s --epoch %[2]d --desc --limit 10
  sluice query %[1]s --min 2 --where 'x < 1 and uz > 0' --count --stats
  sluice query %[1]s --epoch %[2]d --histogram 20 --log-bins
  sluice track %[1]s --at %[2]d --desc --limit 3
  sluice inspect %[1]s --epoch %[2]d
  sluice rm %[1]s
`, where, epoch)
}
