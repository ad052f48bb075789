package e2e

import (
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"testing"
)

const (
	// Half of killedRows, even spread over three stores, is twice smallMemory: files are written in mid-epoch.
	smallMemory = "1MiB"
	killedRows  = 600_000
)

// stalledIngest has been given half of an epoch, and waits on its pipe for the rest.
type stalledIngest struct {
	*process
	pipe io.WriteCloser
	rest []byte
}

// stallIngest returns once some of the epoch's rows are on disk under dir.
func stallIngest(t *testing.T, s site, dir string, epoch int64, rows []particle, flags ...string) stalledIngest {
	t.Helper()
	cmd := s.command(ingestArgs("-", epoch, flags...)...)
	pipe, err := cmd.StdinPipe()
	check(t, err)
	p, data, fed := start(t, cmd), packed(t, rows), make(chan error, 1)
	go func() {
		_, err := pipe.Write(data[:len(data)/2])
		fed <- err
	}()
	eventually(t, func() error {
		p.mustBeRunning(t)
		for _, path := range staged(t, dir) {
			if info, err := os.Stat(path); err == nil && info.Size() > 0 && len(fed) > 0 {
				return <-fed
			}
		}
		return fmt.Errorf("the ingest has not read its pipe, or has staged nothing in %s", dir)
	})
	return stalledIngest{p, pipe, data[len(data)/2:]}
}

// resume feeds the rest of the epoch and waits for the exit.
func (i stalledIngest) resume(t *testing.T) result {
	t.Helper()
	go func() {
		_, _ = i.pipe.Write(i.rest) // fails if the ingest has given up
		_ = i.pipe.Close()
	}()
	return i.wait(t)
}

func awaitTidy(t *testing.T, s site) {
	t.Helper()
	eventually(t, func() error {
		if left := staged(t, s.dir); len(left) > 0 {
			return fmt.Errorf("leftovers remain: %v", left)
		}
		return nil
	})
}

func TestKilledIngest(t *testing.T) {
	for name, killed := range map[string]struct {
		epoch int64
		flags []string
	}{
		"new epoch":   {3, []string{"--memory", smallMemory}},
		"replacement": {2, []string{"--memory", smallMemory, "--replace"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := embedded(t)
			want := slices.Concat(s.ingest(t, 1, particles(1, 10000)), s.ingest(t, 2, particles(2, 10000)))
			ingest := stallIngest(t, s, s.dir, killed.epoch, particles(3, killedRows), killed.flags...)
			s.mustHold(t, "run", want)

			ingest.stop(t, syscall.SIGKILL)
			s.mustHold(t, "run", want)
			s.try(t, "query", "run", "--epoch", "3").fails(t, "epoch")
			s.run(t, "verify", "run")
			if len(staged(t, s.dir)) == 0 {
				t.Fatal("the kill left nothing to tidy")
			}

			want = append(want, s.ingest(t, 4, particles(4, 10000))...)
			if left := staged(t, s.dir); len(left) > 0 {
				t.Errorf("the next ingest left %v", left)
			}
			s.mustHold(t, "run", want)
		})
	}
}

func TestKilledDaemon(t *testing.T) {
	for _, role := range []string{"store", "shuffle", "reneg"} {
		t.Run(role, func(t *testing.T) {
			c := startCluster(t, clusterOptions{storeFlags: []string{"--memory", smallMemory}})
			want, rows := c.ingest(t, 1, particles(1, 10000)), particles(2, killedRows)
			lone := ingestArgs(tempFile(t, "lone.bin", packed(t, particles(1, 10000))), 1, "--replicas", "1")
			lone[slices.Index(lone, "run")] = "lone"
			c.run(t, lone...)
			// A writer that dials a shuffle uses that one, so the victim is on its path.
			writer := site{dir: c.dir, addr: c.daemon("shuffle").addr}
			ingest := stallIngest(t, writer, c.daemon("store").dir, 2, rows)

			victim := c.daemon(role)
			victim.stop(t, syscall.SIGKILL)
			ingest.resume(t).fails(t)
			sameRows(t, "DuckDB after the kill", openDuck(t).read(t, c.published("run")), want)
			if role == "store" {
				c.mustHold(t, "run", want)
				c.try(t, "query", "lone").fails(t, "no copy") // rather than a partial answer
			}

			victim.start(t)
			c.awaitReady(t)
			c.mustHold(t, "run", want)
			want = append(want, writer.ingest(t, 2, rows)...)
			c.mustHold(t, "run", want)
			c.run(t, "verify", "run")
			awaitTidy(t, c.site)
		})
	}
}

func TestTerminatedClusterRestarts(t *testing.T) {
	c := startCluster(t, clusterOptions{storeFlags: []string{"--memory", smallMemory}})
	want := c.ingest(t, 1, particles(1, 10000))
	// An open epoch must neither hold the daemons up nor be committed by halves.
	ingest := stallIngest(t, c.site, c.dir, 2, particles(2, killedRows))
	for _, d := range c.daemons {
		d.stop(t, syscall.SIGTERM).ok(t)
	}
	ingest.resume(t).fails(t)

	for _, d := range c.daemons {
		d.start(t)
	}
	c.awaitReady(t)
	c.mustHold(t, "run", want)
	awaitTidy(t, c.site)
}
