// Package ship keeps the backups of a region, by Anthus's index shipping.
//
// The primary's engine writes through a [Mirror], which sends every change to a
// file down one ordered stream for each backup. A [Backup] checks and repeats
// the changes, so at any moment it has what the primary might have had after a
// crash. It knows nothing of keys.
//
// A stream begins by catching up. The backup says which finished files it has,
// is sent the others under temporary names, and switches to them in one step, so
// a backup that was in sync stays fit for promotion throughout.
//
// Safety rests on one rule: the backups that a primary waits for include all that
// the catalog calls in sync. It waits for one before asking to admit it, and until
// the catalog has evicted it. Only such a backup is promoted, and it durably takes
// a later term before it serves, after which it refuses the old primary's stream.
// That one can then neither hear from it nor evict it, and so cannot commit a
// write or confirm a read. No clock is trusted.
package ship

import (
	"hash/crc32"
	"time"
)

const (
	// patience is how long a write or a read waits for a backup before evicting it.
	patience = 4 * time.Second
	// longPatience is for calls that hold up no write.
	longPatience = 15 * time.Second
	// pieceBytes is the most data in one step.
	pieceBytes = 512 << 10
)

// The engine's files are full of IEEE checksums, over which another would be blind.
var castagnoli = crc32.MakeTable(crc32.Castagnoli)
