package suite

import (
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/sim"
	"github.com/sluicedb/sluice/internal/trp"
)

const leastRanks = 16

func simulation(r *trial) error {
	config := trp.Config{Partitions: 64, Pivots: 256}
	r.Text("A simulation, not a cluster: the real root, nodes and leaves in one process, one shuffle a rank, without a network. "+
		"Each rank routes %d keys, %d at a turn, to %d partitions with %d pivots; one runs ahead and causes the first table. "+
		"Keys differ twofold between ranks and double within the epoch. Rounds include the final one; bytes are those of the encoded messages.",
		sim.RankRows, sim.TurnRows, config.Partitions, config.Pivots)
	r.Table("Ranks", "Tree depth", "Rounds", "Messages", "Messages a rank and round", "Bytes into the root a round", "Bytes out of it", "Load deviation")
	root := &report.Plot{File: "simulation-root", Title: "Traffic at the root (simulation)", X: "Ranks", Y: "kB a round"}
	loads := &report.Plot{File: "simulation-balance", Title: "Balance (simulation)", X: "Ranks", Y: "load deviation, %"}
	for ranks := leastRanks; ; ranks *= 4 {
		if ranks > r.Ranks/4 && ranks > leastRanks {
			ranks = r.Ranks
		}
		s, err := sim.Run(r.ctx, ranks, config, r.Seed)
		if err != nil {
			return err
		}
		x, rounds := float64(ranks), float64(s.Rounds)
		in, out := float64(s.RootIn)/rounds, float64(s.RootOut)/rounds
		r.Row(ranks, s.Depth, s.Rounds, s.Messages, report.Plain.Of(float64(s.Messages)/x/rounds), report.KB.Of(in), report.KB.Of(out), report.Percent.Of(s.Deviation))
		root.Add("received", x, in/1e3)
		root.Add("sent", x, out/1e3)
		loads.Add("all partitions", x, 100*s.Deviation)
		if ranks == r.Ranks {
			return r.Draw(root, loads)
		}
	}
}
