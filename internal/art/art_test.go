package art

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

// The tree fills and empties by turns, so that nodes pass through every form both ways.
func TestAgreesWithAMap(t *testing.T) {
	for seed, alphabet := range []int{2, 5, 20, 60, 256} {
		rng := rand.New(rand.NewPCG(uint64(seed), 0))
		random := func(size int) []byte {
			key := make([]byte, size)
			for i := range key {
				key[i] = byte(255 - rng.IntN([]int{alphabet, 2, alphabet, 1, 3}[i]))
			}
			return key
		}
		var tree Tree
		set := map[string]bool{}
		check := func() {
			from := random(rng.IntN(6))
			want := slices.DeleteFunc(slices.Sorted(maps.Keys(set)), func(key string) bool { return key < string(from) })
			want = want[:min(len(want), 1+rng.IntN(2000))]
			var got []string
			tree.Ascend(from, func(key []byte) bool {
				got = append(got, string(key))
				return len(got) < len(want)
			})
			if !slices.Equal(got, want) {
				t.Fatalf("alphabet %d, from %x: got %x, want %x", alphabet, from, got, want)
			}
		}
		for range 3 {
			for i := range 1500 {
				key, insert := random(5), i%4 > 0
				if insert && tree.Insert(key) == set[string(key)] || !insert && tree.Delete(key) != set[string(key)] {
					t.Fatalf("alphabet %d: wrong about having had %x", alphabet, key)
				}
				if set[string(key)] = true; !insert {
					delete(set, string(key))
				}
				if i%50 == 0 {
					check()
				}
			}
			keys := slices.Sorted(maps.Keys(set))
			for i, at := range rng.Perm(len(keys)) {
				if delete(set, keys[at]); !tree.Delete([]byte(keys[at])) {
					t.Fatalf("alphabet %d: %x was lost", alphabet, keys[at])
				}
				if i%20 == 0 {
					check()
				}
			}
			if tree.Bytes() != 0 {
				t.Fatalf("alphabet %d: an emptied tree counts %d bytes", alphabet, tree.Bytes())
			}
		}
	}
}

func TestRefusesKeysThatBeginOthers(t *testing.T) {
	var tree Tree
	tree.Insert([]byte("abc"))
	tree.Insert([]byte("abde"))
	for _, key := range []string{"", "a", "ab", "abd", "abcd"} {
		if tree.Insert([]byte(key)) || tree.Delete([]byte(key)) {
			t.Errorf("%q was taken for a key", key)
		}
	}
}
