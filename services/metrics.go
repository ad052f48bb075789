package services

import (
	"github.com/prometheus/client_golang/prometheus"
)

func counter(name, help, label string) *prometheus.CounterVec {
	return prometheus.NewCounterVec(prometheus.CounterOpts{Namespace: "sluice", Name: name, Help: help}, []string{label})
}

// gauges reads the daemon's state when it is scraped.
type gauges struct {
	network *network
	door    *door
}

// Describe is silent, since the leader has more to tell than the others.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value int64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("sluice_"+name, help, nil, labels), prometheus.GaugeValue, float64(value))
	}
	one := map[bool]int64{true: 1}
	status, reign := g.network.gossip.Status(), g.network.reign.Load()
	members, full := map[[2]string]int64{}, int64(0)
	for _, m := range status.Members {
		members[[2]string{m.Role, m.State}]++
		full += one[m.Full && m.State == "alive"]
	}
	for _, role := range allRoles {
		for _, state := range []string{"alive", "dead"} {
			gauge("members", "Daemons that this one knows of.", members[[2]string{role, state}], prometheus.Labels{"role": role, "state": state})
		}
	}
	gauge("full_stores", "Live stores whose disks are full.", full, nil)
	gauge("ready", "1 if an ingest can start.", one[status.Ready], nil)
	gauge("client_streams", "Clients' streams in flight, which --max-streams limits.", g.door.streams.Load(), nil)
	gauge("leader", "1 if this is the reneg daemon that leads.", one[reign != nil], nil)
	if reign == nil {
		return
	}
	health := reign.service.Health()
	gauge("term", "The leader's term.", reign.term, nil)
	gauge("open_epochs", "Epochs being written.", int64(health.OpenEpochs), nil)
	gauge("lacking_epochs", "Epochs with fewer readable copies than they should have.", int64(health.LackingEpochs), nil)
	gauge("lacking_regions", "Regions of tables with fewer readable copies than they should have.", int64(health.LackingRegions), nil)
}
