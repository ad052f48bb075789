package containers

import (
	"errors"
	"math"
	"testing"

	"github.com/anishathalye/porcupine"
)

func TestWrongRowsAreNoticed(t *testing.T) {
	r := newRows(3)
	a, b, c := r.at(0), r.at(1), r.at(2)
	for name, answer := range map[string][]row{
		"right": {a, b, c}, "lost": {a, c}, "doubled": {a, b, b, c}, "of another attempt": {a, b, newRows(3).at(2)},
	} {
		err := r.compare(func(yield func(row, error) bool) {
			for i := 0; i < len(answer) && yield(answer[i], nil); i++ {
			}
		}, func(row) bool { return true })
		if errors.Is(err, errWrong) == (name == "right") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWrongHistoriesAreNoticed(t *testing.T) {
	put := func(value string, call, end int64) porcupine.Operation {
		return porcupine.Operation{Input: access{"k", value, true}, Call: call, Return: end}
	}
	get := func(value string, at int64) porcupine.Operation {
		return porcupine.Operation{Input: access{"k", value, false}, Call: at, Return: at + 1}
	}
	const never = math.MaxInt64
	for name, test := range map[string]struct {
		history []porcupine.Operation
		want    porcupine.CheckResult
	}{
		"a failed put lands late":  {[]porcupine.Operation{put("a", 0, never), put("b", 2, 3), get("b", 4), get("a", 6)}, porcupine.Ok},
		"a failed put never lands": {[]porcupine.Operation{put("a", 0, never), get("", 2)}, porcupine.Ok},
		"a failed put lands twice": {[]porcupine.Operation{put("a", 0, never), get("a", 2), put("b", 4, 5), get("a", 6)}, porcupine.Illegal},
		"a read is stale":          {[]porcupine.Operation{put("a", 0, 1), put("b", 2, 3), get("a", 4)}, porcupine.Illegal},
	} {
		if got, _ := linearizable(test.history); got != test.want {
			t.Errorf("%s: %s, want %s", name, got, test.want)
		}
	}
}
