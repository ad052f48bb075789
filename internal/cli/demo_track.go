package cli

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/synth"
)

// follow tracks some particles over all the epochs, and checks every byte of the answer.
func (d *demo) follow(ctx context.Context, ids []uint64) error {
	start := time.Now()
	result, err := d.client.Track(ctx, client.Track{Dataset: d.dataset, IDs: client.IDs(ids...), Columns: record.Names(synth.Schema.Columns())})
	if err != nil {
		return err
	}
	defer result.Close()
	got := record.Batch{Schema: synth.Schema}
	if _, err := frontend.Drain(result, func(b *record.Batch) error {
		got.Data = append(got.Data, b.Data...)
		return nil
	}); err != nil {
		return err
	}
	took, stats := time.Since(start), result.Stats()
	if !bytes.Equal(got.Data, trueHistories(ids, int64(d.rows))) {
		return fmt.Errorf("the answers are wrong: the %s found for the ids %v are not those that were generated", counted(got.Len(), "row"), ids)
	}

	d.printf("\nFollowing the most energetic particles by id, through epochs %s:\n\n", firstFew(demoSteps))
	for row := range got.Len() {
		step := row % len(demoSteps)
		if step == 0 {
			d.printf("  id %11d: energy", got.Uint(row, 1))
		}
		if d.printf(" %10.4g", got.Float(row, 0)); step == len(demoSteps)-1 {
			d.printf("\n")
		}
	}
	d.printf("    %s, reading %s\n", elapsed(took), byteSize(stats.BytesRead))
	return nil
}

// trueHistories generates the run again, for the rows of some ids in order of id, then epoch.
func trueHistories(ids []uint64, rows int64) []byte {
	ids = slices.Sorted(slices.Values(ids))
	histories := make([][]byte, len(ids))
	for _, step := range demoSteps {
		for _, p := range demoParts(step, rows) {
			_ = p.Read(func(b *record.Batch) error {
				for row := range b.Len() {
					if i := slices.Index(ids, b.Uint(row, 1)); i >= 0 {
						histories[i] = append(histories[i], b.Slice(row, row+1).Data...)
					}
				}
				return nil
			})
		}
	}
	return slices.Concat(histories...)
}
