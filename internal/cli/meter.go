package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

// meter serves --stats.
type meter struct {
	stats bool
	start time.Time
}

func (m *meter) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&m.stats, "stats", false, "report on standard error what was read and how long it took")
}

func (m *meter) report(con *console, rows int64, s client.Stats) {
	for _, what := range s.Missing {
		con.notef("warning: the answer is partial: no copy of %s can be read", what)
	}
	if !m.stats {
		return
	}
	line := fmt.Sprintf("%s in %s", counted(rows, "row"), elapsed(time.Since(m.start)))
	if s.Runs > 0 {
		line += fmt.Sprintf("; read %s from %s of %s", byteSize(s.BytesRead), commas(s.RunsRead), counted(s.Runs, "run"))
	}
	if s.BlocksRead > 0 {
		line += "; searched " + counted(s.BlocksRead, "block")
	}
	con.notef("%s", line)
}
