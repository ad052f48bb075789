package dart

import (
	"bytes"
	"errors"
)

// Scan lends to visit, in order, a region's keys with from <= key < to. An empty to is no bound.
type Scan func(from, to []byte, visit func(key []byte) error) error

// patience is how many unwanted keys cost about as much as beginning a scan.
const patience = 64

var errFar = errors.New("the next prefix is far off")

// Read lends to visit the keys that have one of some ascending prefixes. An import
// asks for many that are close together, so those share a scan.
func Read(scan Scan, prefixes [][]byte, visit func(key []byte) error) error {
	for len(prefixes) > 0 {
		// A scan may read far ahead unless its end is near.
		n := 1
		for n < len(prefixes) && be.Uint16(prefixes[n])-be.Uint16(prefixes[n-1]) <= 1 {
			n++
		}
		near, unwanted := prefixes[:n], 0
		err := scan(near[0], beyond(near[n-1]), func(key []byte) error {
			for !bytes.HasPrefix(key, near[0]) {
				if bytes.Compare(key, near[0]) > 0 {
					near = near[1:]
				} else if unwanted++; unwanted > patience {
					return errFar
				} else {
					return nil
				}
			}
			unwanted = 0
			return visit(key)
		})
		if errors.Is(err, errFar) {
			n -= len(near)
		} else if err != nil {
			return err
		}
		prefixes = prefixes[n:]
	}
	return nil
}
