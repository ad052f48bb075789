package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

const statusPoll = 100 * time.Millisecond

type status struct {
	*console
	target
	asJSON, ready bool
	wait          time.Duration
}

func newStatus(con *console) *cobra.Command {
	s := &status{console: con}
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a cluster's daemons, and whether an ingest can start",
		Long: `Status shows the cluster as one daemon sees it. It succeeds whenever it gets an
answer; with --wait, only once the cluster is ready. With --ready it is a probe: it
needs no token, lists no daemons, and fails unless the cluster is ready.`,
		Example:           "  sluice status --addr 127.0.0.1:7700\n  sluice status --addr 127.0.0.1:7700 --wait 30s --json",
		Args:              arguments(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              s.run,
	}
	cmd.Flags().DurationVar(&s.wait, "wait", 0, "wait up to `DURATION`, such as 30s, for the daemon to be up and the cluster ready")
	cmd.Flags().BoolVar(&s.ready, "ready", false, "only say whether the cluster is ready, and fail if it is not")
	addJSONFlag(cmd, &s.asJSON)
	rivals(cmd, "ready", "json")
	s.addFlags(cmd)
	return cmd
}

func (s *status) run(cmd *cobra.Command, _ []string) error {
	ask := s.ask
	if s.ready && s.addr == "" {
		return usagef("--ready needs --addr")
	}
	if s.wait < 0 {
		return usagef("--wait is negative")
	} else if s.wait > 0 {
		ask = s.await
	}
	answer, err := ask(cmd.Context())
	if err != nil {
		return err
	}
	if s.ready {
		s.printf("ready\n")
		return nil
	}
	if s.missing() {
		s.notef("there is no data directory %s yet; the first ingest creates it", s.data)
	}
	if err := s.show(answer); err != nil || answer.Ready || s.wait == 0 {
		return err
	}
	return fmt.Errorf("not ready after %v: %s", s.wait, strings.Join(answer.Missing, "; "))
}

// ask dials afresh, so that no reconnection backoff delays the next try.
func (s *status) ask(ctx context.Context) (client.Status, error) {
	if s.ready {
		// A probe proves nothing, and a daemon's environment has credentials that are not a client's.
		proof, err := (&credentials{tls: s.credentials.tls, ca: s.credentials.ca}).options()
		if err == nil {
			err = client.Probe(ctx, s.addr, proof...)
		}
		return client.Status{Ready: err == nil}, asUsage(err)
	}
	c, err := s.connect(ctx)
	if err != nil {
		return client.Status{}, err
	}
	defer c.Close()
	return c.Status(ctx)
}

// await returns the first answer that is ready, or else the last in the time allowed.
func (s *status) await(parent context.Context) (answer client.Status, err error) {
	ctx, cancel := context.WithTimeout(parent, s.wait)
	defer cancel()
	deadline, _ := ctx.Deadline()
	for first := true; first || ctx.Err() == nil; first = false {
		now, failure := s.ask(ctx)
		if _, usage := errors.AsType[usageError](failure); usage || now.Ready || errors.Is(failure, client.ErrUnauthenticated) {
			return now, failure
		}
		if first || time.Now().Before(deadline) { // a try that was cut short says nothing
			answer, err = now, failure
		}
		select {
		case <-ctx.Done():
		case <-time.After(statusPoll):
		}
	}
	if err != nil {
		err = fmt.Errorf("not ready after %v: %w", s.wait, err)
	}
	return answer, cmp.Or(parent.Err(), err)
}

func (s *status) show(answer client.Status) error {
	switch {
	case s.asJSON:
		return s.printJSON(answer)
	case answer.Ready:
		s.printf("ready\n\n")
	default:
		s.printf("not ready: %s\n\n", strings.Join(answer.Missing, "; "))
	}
	lines := []string{"ROLE\tADDRESS\tVOLUME\tSTATE"}
	for _, m := range answer.Members {
		state := m.State
		if m.Full {
			state += ", full"
		}
		switch {
		case m.Term > 0:
			state += fmt.Sprintf(", leads in term %d", m.Term)
		case m.Zone != "":
			state += ", in zone " + m.Zone
		}
		lines = append(lines, m.Role+"\t"+m.Addr+"\t"+cmp.Or(m.Volume, "-")+"\t"+state)
	}
	s.printAligned(lines)
	return nil
}
