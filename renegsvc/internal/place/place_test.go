package place

import (
	"strings"
	"testing"
)

// view reads volumes such as "a b:absent c@west".
func view(text string) (v View) {
	v.Unseen = Lost
	for word := range strings.FieldsSeq(text) {
		word, zone, _ := strings.Cut(word, "@")
		id, state, _ := strings.Cut(word, ":")
		v.Volumes = append(v.Volumes, Volume{
			ID: id, Zone: zone, Up: state == "" || state == "draining",
			State: map[string]State{"absent": Absent, "lost": Lost, "draining": Draining, "forgotten": Draining}[state],
		})
	}
	return v
}

func TestMend(t *testing.T) {
	for _, c := range []struct {
		why, volumes, holders string
		asked                 int
		want                  string
		lacking               bool
	}{
		{"all is well", "a b c", "a b", 0, "a b", false},
		{"a second store has come", "a b", "a", 0, "a b", true},
		{"one copy was asked for", "a b", "a", 1, "a", false},
		{"each backs up its neighbour", "a b c", "c", 0, "c a", true},
		{"zones come first", "a@east b@east c@west", "a", 0, "a c", true},
		{"a restart moves nothing", "a:absent b c", "a b", 0, "a b", true},
		{"the backup succeeds a lost primary", "a:lost b c", "a b", 0, "b c", true},
		{"one that nobody has seen is lost too", "b c", "a b", 0, "b c", true},
		{"a lost copy is kept for want of another", "a:lost b", "a b", 0, "b a", true},
		{"there is nothing to copy from", "a:lost b:lost c d", "a b", 0, "a b", true},
		{"a drained store is the source", "a:draining b", "a", 1, "b", false},
		{"the default can shrink to one", "a:draining b", "a b", 0, "b", false},
		{"a number that was asked for cannot", "a:draining b", "a b", 2, "b a", false},
		{"the only readable copy stays", "a:draining b:absent", "a b", 0, "a b", true},
		{"an absent backup is not promoted", "a:draining b:absent c", "a b", 0, "c b a", true},
		{"a dead store is given up on request", "a:forgotten b", "a b", 2, "b", true},
	} {
		v, holders := view(c.volumes), strings.Fields(c.holders)
		next := v.Mend(holders, c.asked)
		if got := strings.Join(next, " "); got != c.want || v.Lacking(holders, c.asked) != c.lacking {
			t.Errorf("%s: got %q and lacking %v, want %q and %v", c.why, got, v.Lacking(holders, c.asked), c.want, c.lacking)
		}
		if again := strings.Join(v.Mend(next, c.asked), " "); again != c.want {
			t.Errorf("%s: it goes on to %q", c.why, again)
		}
	}
}
