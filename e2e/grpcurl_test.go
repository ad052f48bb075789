package e2e

import "testing"

func TestGrpcurl(t *testing.T) {
	c := startCluster(t, clusterOptions{})

	t.Run("health", func(t *testing.T) {
		for _, d := range c.daemons {
			out := grpcurl(t, d.addr, "grpc.health.v1.Health/Check", "{}")
			if decodeJSON[struct{ Status string }](t, out).Status != "SERVING" {
				t.Errorf("the %s at %s answers %s", d.role, d.addr, out)
			}
		}
	})

	t.Run("large ids", func(t *testing.T) {
		rows := particles(1, 1000)
		want := c.ingest(t, 7, rows)
		var got []string
		for _, r := range grpcurlRows[struct {
			Epoch  int64
			Energy float32
			ID     uint64 `json:",string"`
			X      float64
		}](t, c.addr, "Query", `{"selection": {"dataset": "run"}}`) {
			got = append(got, rowText(r.Epoch, r.Energy, r.ID, r.X))
		}
		sameRows(t, "grpcurl", got, want)
	})

	for _, input := range []struct {
		dataset, path, selection string
		flags                    []string
		answer                   answer
	}{
		{"carp", "carp-trace/T.200", `"epochs": {"first": 200, "last": 200}, "min": 2, "max": 100`,
			nil, answer{epoch: 200, min: "2", max: "100", inRange: 12170}},
		{"vpic", "vpic", `"epochs": {"first": 387, "last": 387}, "min": 1, "max": 2`,
			[]string{"--key", "energy", "--derive", "energy=sqrt(1+ux*ux+uy*uy+uz*uz)-1"}, answer{epoch: 387, min: "1", max: "2", inRange: 2136}},
		{"lammps", "lammps/NanocrystallinePd.dump.gz", `"min": -3.5, "max": 0`,
			[]string{"--key", "c_epot"}, answer{min: "-3.5", max: "0", inRange: 17}},
	} {
		t.Run(input.dataset, func(t *testing.T) {
			c.run(t, append([]string{"ingest", input.dataset, realInput(t, input.path)}, input.flags...)...)
			var got, want []string
			for _, row := range parseCSV(t, c.run(t, append([]string{"query", input.dataset, "--output", "csv"}, input.answer.flags()...)...)) {
				numbers := map[string]float64{}
				for name, text := range row {
					numbers[name] = parseFloat(t, text, 64)
				}
				want = append(want, rowText(numbers))
			}
			// Decoding fails on anything but a JSON number.
			for _, row := range grpcurlRows[map[string]float64](t, c.addr, "Query", `{"selection": {"dataset": "`+input.dataset+`", `+input.selection+`}}`) {
				got = append(got, rowText(row))
			}
			if len(got) != input.answer.inRange {
				t.Errorf("grpcurl gives %d rows, want %d", len(got), input.answer.inRange)
			}
			sameRows(t, "grpcurl against sluice query", got, want)
		})
	}
}
