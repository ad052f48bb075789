package suite

import (
	"cmp"

	"github.com/sluicedb/sluice/bench/internal/daemon"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

const hosts = 4

// betweenHosts returns the bytes so far on connections that join different hosts.
func betweenHosts(cluster daemon.Cluster) (bytes int64, err error) {
	hostOf := map[int]int{}
	for _, d := range cluster {
		hostOf[d.Pid] = d.Host
	}
	flows, err := host.Flows(cluster.Pids())
	for _, f := range flows {
		if hostOf[f.From] != hostOf[f.To] {
			bytes += f.Bytes
		}
	}
	return bytes, err
}

// sent returns the bytes a row that cross between hosts while an epoch is written.
func (r *trial) sent(cluster daemon.Cluster, e client.EpochSpec) (float64, error) {
	rows, clients := r.rows, cluster.Clients()
	rows.Writers, e.Replicas = hosts, 1
	if err := r.clear(clients[0]); err != nil {
		return 0, err
	}
	before, err := betweenHosts(cluster)
	if err != nil {
		return 0, err
	}
	if _, err := r.generate(e, rows, clients...); err != nil {
		return 0, err
	}
	after, err := betweenHosts(cluster)
	if err := cmp.Or(err, r.verify(clients[0], rows, workload.Ranges(0.01, 1, r.Seed)[0])); err != nil {
		return 0, err
	}
	if e.ID != "" {
		sample, got := rows.Sample(manyIDs, r.Seed), &workload.Digest{Order: workload.ByID}
		_, err = r.track(clients[0], r.idsOf(sample...), 1, columnsAndEpoch, got.Add)
		err = cmp.Or(err, got.Check(rows.Histories(sample, 1)))
	}
	return float64(after-before) / float64(rows.Rows), err
}

func wire(r *trial) error {
	daemons := []daemon.Daemon{{Role: "reneg"}, {Role: "query"}}
	for h := 1; h <= hosts; h++ {
		daemons = append(daemons, daemon.Daemon{Role: "store", Host: h}, daemon.Daemon{Role: "shuffle", Host: h})
	}
	cluster, err := r.spawn("daemons", daemon.Config{Daemons: daemons})
	if err != nil {
		return err
	}
	r.Text("%d loopback addresses stand for hosts, each with a writer, a shuffle process and a store process; reneg and query have another. "+
		"The bytes are the kernel's counts of TCP payload, in both directions, on the daemons' connections between different hosts. There is one copy, and gossip is not counted.", hosts)
	r.Figures()
	local := withID
	local.Placement = client.PlacementLocal
	var perRow []float64
	for _, c := range []struct {
		what  string
		epoch client.EpochSpec
	}{{"Full shuffle", keyed}, {"Full shuffle with an id index", withID}, {"Local placement with an id index", local}} {
		bytes, err := r.sent(cluster, c.epoch)
		if err != nil {
			return err
		}
		r.Figure(c.what+", bytes a row", measure.Sample{bytes}, report.Plain, report.Target{})
		perRow = append(perRow, bytes)
	}
	r.Figure("Local placement over a full shuffle without an id index", measure.Sample{perRow[2] / perRow[0]}, report.Times, report.AtMost(0.2))
	return nil
}
