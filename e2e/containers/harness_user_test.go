package containers

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// user runs the CLI at the desk, with these flags.
type user []string

func (u user) sluice(args ...string) (string, error) { return sluice(append(args, u...)...) }

// await waits for a ready cluster with so many live daemons of each role, and returns them.
func (u user) await(t *testing.T, want map[string]int) []client.Member {
	t.Helper()
	var status client.Status
	eventually(t, func() error {
		out, err := u.sluice("status", "--json")
		if err != nil {
			return err
		}
		check(t, json.Unmarshal([]byte(out), &status))
		alive := map[string]int{}
		for _, m := range status.Members {
			if m.State == "alive" {
				alive[m.Role]++
			}
		}
		if !status.Ready || !maps.Equal(alive, want) {
			return fmt.Errorf("the status is %s", out)
		}
		return nil
	})
	return status.Members
}

// write stores an epoch, a pair and a tag, and returns a check that they are all there.
func (u user) write(t *testing.T) (read func(user)) {
	t.Helper()
	r := newRows(50_000)
	path, err := rawFile(t.TempDir(), r)
	check(t, err)
	must(t)(u.sluice("ingest", "beam", path, "--format=raw", "--schema="+rowSchema, "--key=key", "--id=id", "--tag=run=7"))
	must(t)(u.sluice("kv", "put", "notes", "seed", r.attempt()))
	ids := []string{"id"}
	for _, row := range slices.SortedFunc(slices.Values(r.slice(0, r.n)), func(a, b row) int { return cmp.Compare(a.Key, b.Key) }) {
		if row.Key >= 0.01 && row.Key <= 0.9 {
			ids = append(ids, fmt.Sprint(row.ID))
		}
	}
	return func(u user) {
		t.Helper()
		for command, want := range map[string]string{
			"query beam --min=0.01 --max=0.9 --columns=id --output=csv": strings.Join(ids, "\n"),
			"kv get notes seed": r.attempt(),
			"search run=7":      "beam/epoch=0",
		} {
			if got := must(t)(u.sluice(strings.Fields(command)...)); got != want {
				t.Errorf("%s gives %d bytes, %.100q; want %d, %.100q", command, len(got), got, len(want), want)
			}
		}
	}
}

// refused checks that a command fails, and says why.
func (u user) refused(t *testing.T, why string, args ...string) {
	t.Helper()
	if _, err := u.sluice(args...); err == nil {
		t.Errorf("%q has succeeded", args)
	} else if _, complaint, _ := strings.Cut(err.Error(), "\n"); !strings.Contains(complaint, why) {
		t.Errorf("want a refusal with %q: %v", why, err)
	}
}
