// Package synth generates the particle run of `sluice demo`: a plasma that
// heats up and grows a power-law tail, so that its energies are skewed within an
// epoch, differ between ranks, and drift from one epoch to the next.
package synth

import (
	"math"
	"math/rand/v2"

	"github.com/sluicedb/sluice/internal/record"
)

// Key and ID name the first two columns of Schema.
const (
	Key = "energy"
	ID  = "id"
)

// Schema is that of every batch.
var Schema = record.MustSchema("energy:f32,id:u64,x:f32,y:f32,z:f32,ux:f32,uy:f32,uz:f32")

// Part is one rank's share of one epoch. Equal parts give equal rows.
type Part struct {
	// Step is the timestep. The plasma is three times as hot at 600 as at 0.
	Step int64
	Rank int
	Rows int
}

// Read calls emit with batches, each borrowed until emit returns.
func (p Part) Read(emit func(*record.Batch) error) error {
	rng := rand.New(rand.NewPCG(uint64(p.Step), uint64(p.Rank)))
	age := float64(p.Step) / 600
	temperature := 0.05 * (1 + 2*age) * (1 + 0.2*float64(p.Rank))
	tail := 0.002 + 0.03*age

	b := record.Batch{Schema: Schema}
	for done := 0; done < p.Rows; done += b.Len() {
		b.Reset()
		b.Extend(min(p.Rows-done, record.BatchBytes/Schema.Width()))
		for row := range b.Len() {
			spread := math.Sqrt(temperature)
			if rng.Float64() < tail {
				spread *= 2 / math.Sqrt(1-rng.Float64())
			}
			ux, uy, uz := spread*rng.NormFloat64(), spread*rng.NormFloat64(), spread*rng.NormFloat64()
			b.SetFloat(row, 0, math.Sqrt(1+ux*ux+uy*uy+uz*uz)-1)
			b.SetUint(row, 1, uint64(p.Rank)<<32|uint64(done+row))
			// Each rank owns a slab in x, and the plasma is a sheet around z = 0.
			for i, v := range [...]float64{float64(p.Rank) + rng.Float64(), rng.Float64(), 0.1 * rng.NormFloat64(), ux, uy, uz} {
				b.SetFloat(row, 2+i, v)
			}
		}
		if err := emit(&b); err != nil {
			return err
		}
	}
	return nil
}
