package cli

import (
	"errors"
	"io"
	"testing"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/input"
)

// An attempt whose answer was lost has left an epoch that the next one finds.
func TestAnEarlierAttemptIsToldFromAnothers(t *testing.T) {
	c, err := client.Open(t.TempDir())
	check(t, err)
	defer c.Close()
	write := func(s share, earlier ...string) (client.EpochInfo, error) {
		in, err := input.Open([]string{"testdata/run.dump"}, input.Options{})
		check(t, err)
		defer in.Close()
		e, err := in.Next()
		check(t, err)
		g := &ingest{ingestion: ingestion{key: "ke"}, share: s, dataset: "run", progress: &progress{to: io.Discard}}
		return (&attempts{ingest: g, client: c, epoch: e, made: earlier}).run(t.Context())
	}
	first, err := write(share{writers: 1, attempt: "lost"})
	check(t, err)
	if got, err := write(share{}, "lost"); err != nil || got.Commit != first.Commit {
		t.Errorf("after its own attempt: %+v, %v", got, err)
	}
	if _, err := write(share{}, "aborted"); !errors.Is(err, client.ErrExists) {
		t.Errorf("after another's attempt: %v", err)
	}
}
