package succession_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
	"github.com/sluicedb/sluice/renegsvc/internal/succession"
)

// viewOf has a volume for each letter, named a, b, c and so on: Live, Absent, Gone, or Draining.
func viewOf(states string) (v place.View) {
	for i, s := range states {
		state := place.State(strings.IndexRune("LAGD", s))
		v.Volumes = append(v.Volumes, place.Volume{ID: string(rune('a' + i)), State: state, Up: s == 'L' || s == 'D'})
	}
	return v
}

func show(r *peerpb.Region) string {
	return fmt.Sprintf("%s/%s/%s/%s", r.Volume, strings.Join(r.Backups, ""), strings.Join(r.Joining, ""), strings.Join(r.Retired, ""))
}

func parse(text string) *peerpb.Region {
	parts := strings.Split(text, "/")
	return &peerpb.Region{Volume: parts[0], Backups: strings.Split(parts[1], ""), Joining: strings.Split(parts[2], ""), Retired: strings.Split(parts[3], "")}
}

// An entry is written primary/backups/joining/retired.
func TestMend(t *testing.T) {
	for _, c := range []struct{ what, view, failing, from, to string }{
		{"all is well", "LLL", "", "a/b//", "a/b//"},
		{"a dead primary stays in sync", "ALL", "", "a/b//", "b/a//"},
		{"a stale backup is not promoted", "GLL", "", "a//b/", "a//b/"},
		{"an absent backup is waited for", "LAL", "", "a//b/", "a//b/"},
		{"a lost one is replaced", "LGL", "", "a//b/", "a//c/b"},
		{"but kept until then if it is in sync", "LGL", "", "a/b//", "a/b/c/"},
		{"and kept if nothing can replace it", "LG", "", "a//b/", "a//b/"},
		{"a second store brings a backup", "LL", "", "a///", "a//b/"},
		{"a full disk is passed over", "LLL", "b", "a//b/", "a//c/b"},
		{"unless there is no other", "LL", "b", "a//b/", "a//b/"},
		{"a drain first adds a copy", "DLL", "", "a/b//", "a/b/c/"},
		{"and waits for it", "DLL", "", "a/b/c/", "a/b/c/"},
		{"then hands over", "DLL", "", "a/bc//", "b/ca//"},
		{"and then retires", "DLL", "", "b/ca//", "b/c//a"},
		{"but not for a full disk", "LDL", "c", "a/b//", "a/b//"},
		{"the last copy is never drained", "D", "", "a///", "a///"},
	} {
		r := parse(c.from)
		changed := succession.Mend(r, viewOf(c.view), 0, strings.Split(c.failing, ""))
		if show(r) != c.to || changed != (c.from != c.to) || changed != (r.Revision == 1) {
			t.Errorf("%s: %s became %s (changed: %v), want %s", c.what, c.from, show(r), changed, c.to)
		}
	}
}

func TestALateAdmissionDoesNothing(t *testing.T) {
	r := parse("a//b/")
	late := &peerpb.AmendRequest{Region: proto.CloneOf(r), Admit: "b"}
	if !succession.Amend(r, &peerpb.AmendRequest{Region: late.Region, Evict: []string{"b"}}) || succession.Amend(r, late) || show(r) != "a//b/" {
		t.Errorf("the entry is %s", show(r))
	}
}

// Whatever the stores do, mending puts no volume in sync by itself, and it comes to rest.
func TestMendIsSafeAndSettles(t *testing.T) {
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		r, asked := parse("a///"), random.IntN(4)
		for range 12 {
			states := make([]byte, 4)
			for i := range states {
				states[i] = "LLLAGD"[random.IntN(6)]
			}
			view, steps := viewOf(string(states)), 0
			for before := proto.CloneOf(r); succession.Mend(r, view, asked, nil); before = proto.CloneOf(r) {
				all := slices.Sorted(slices.Values(append(wire.RegionHolders(r), r.Retired...)))
				stranger := slices.ContainsFunc(wire.InSync(r), func(id string) bool { return !slices.Contains(wire.InSync(before), id) })
				if steps++; steps > 4 || stranger || len(slices.Compact(slices.Clone(all))) != len(all) || !view.Of(r.Volume).Up || r.Volume != before.Volume && r.Term <= before.Term {
					t.Fatalf("seed %d, %d copies on %s: step %d went from %s to %s", seed, asked, states, steps, show(before), show(r))
				}
			}
			for _, id := range slices.Clone(r.Joining) {
				if view.Of(id).Up && view.Of(r.Volume).Up && random.IntN(3) > 0 {
					succession.Amend(r, &peerpb.AmendRequest{Region: r, Admit: id})
				}
			}
		}
	}
}

func TestRecover(t *testing.T) {
	copyOf := func(volume, id, start, end, next, parent, holders string, revision int64) succession.Finding {
		r := parse(holders)
		r.Id, r.Start, r.End, r.Next, r.Parent, r.Revision, r.Born = id, []byte(start), []byte(end), next, parent, revision, 2
		return succession.Finding{Volume: volume, Region: r}
	}
	whole, lower := copyOf("a", "x", "", "", "", "", "a///", 1), copyOf("a", "x", "", "m", "y", "", "a///", 2)
	filled, written := copyOf("b", "y", "m", "", "", "x", "b///", 1), copyOf("b", "y", "m", "", "", "", "b///", 2)
	dropped := copyOf("c", "z", "", "", "", "", "c///", 9)
	dropped.Region.Born = 1
	for _, c := range []struct {
		what, want string
		found      []succession.Finding
	}{
		{"a split that was not committed", "x:-:a/// ", []succession.Finding{whole, filled, dropped}},
		{"one that the lower half knows of", "x:-m:a/// y:m-:b/// ", []succession.Finding{lower, filled, copyOf("c", "w", "m", "", "", "x", "c///", 1)}},
		{"one that the upper half knows of", "x:-m:a/// y:m-:b/// ", []succession.Finding{whole, written}},
		{"a lost upper half", "no live store has region y", []succession.Finding{lower}},
		{"a lost lower half", "its first keys", []succession.Finding{written}},
		{"a stale copy", "x:-:b//a/ ", []succession.Finding{copyOf("a", "x", "", "", "", "", "a/b//", 1), copyOf("b", "x", "", "", "", "", "b//a/", 3)}},
		{"one that knows it is", "only on the volumes [b]", []succession.Finding{copyOf("a", "x", "", "", "", "", "b//a/", 3)}},
		{"one that may be", "x:-:a/// region x was also on the volumes [b]", []succession.Finding{copyOf("a", "x", "", "", "", "", "b/a//", 3)}},
	} {
		regions, warnings, err := succession.Recover(c.found)
		got := ""
		for _, r := range regions {
			got += fmt.Sprintf("%s:%s-%s:%s ", r.Id, r.Start, r.End, show(r))
		}
		if got += strings.Join(warnings, ""); err != nil {
			got = err.Error()
		}
		if got != c.want && (err == nil && warnings == nil || !strings.Contains(got, c.want)) {
			t.Errorf("%s: got %q, want %q", c.what, got, c.want)
		}
	}
}
