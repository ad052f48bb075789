// Package cuckoo is FilterKV's id index: chains of partial-key cuckoo tables
// that map an id to the few blocks in which it may be.
//
// An id hashes to 48 bits, which choose a store and there one of 256 chains.
// Each chain buffers pointers and, whenever its buffer fills, appends a table
// sized to fit them. Memory is so bounded, tables are built within a core's
// cache, and none is left half empty. A lookup reads two buckets of each table
// in one chain. It may name a block too many, never one too few.
//
// A table is a sequence of pages, each followed by its CRC-32:
//
//	bucket pages     32 buckets of 4 slots; a slot is a fingerprint above a
//	                 block number less first_block, in as many bits as the
//	                 manifest says, lowest bit first; fingerprint 0 is empty
//	overflow pages   64 ascending uint64s: the lesser of two buckets << 48 |
//	                 fingerprint << 32 | block
//
// The last page of each kind may be short. The overflow holds what found no
// slot, which is next to nothing unless ids repeat.
package cuckoo

import (
	"encoding/binary"

	"github.com/sluicedb/sluice/internal/record"
)

// These are part of the stored format, as is all the arithmetic in this file.
const (
	chains       = 256
	slots        = 4
	pageBuckets  = 32
	pageOverflow = 64
	crcSize      = 4
)

var le = binary.LittleEndian

// Pointers is the layout in which pointers travel: a hash and a block.
var Pointers = record.MustSchema("low:u32,high:u16,block:u32")

// PointerSize is the width of Pointers, and BlockOffset where the block is in it.
const (
	PointerSize = 10
	BlockOffset = 6
)

// Hash is 48 bits that depend on all of an id's. It is part of the stored format.
type Hash uint64

// HashOf mixes with the finaliser of SplitMix64, since real ids are far from
// random: a rank in the high bits and a counter in the low.
func HashOf(id uint64) Hash {
	id += 0x9e3779b97f4a7c15
	id = (id ^ id>>30) * 0xbf58476d1ce4e5b9
	id = (id ^ id>>27) * 0x94d049bb133111eb
	return Hash((id ^ id>>31) >> 16)
}

// Shard returns which of so many shards keeps the pointers of this hash.
func (h Hash) Shard(shards int) uint32 { return uint32(uint64(h) >> 16 * uint64(shards) >> 32) }

// Put writes a pointer.
func (h Hash) Put(dst []byte, block uint32) {
	le.PutUint64(dst, uint64(h))
	le.PutUint32(dst[BlockOffset:], block)
}

// HashAt reads the hash of a pointer.
func HashAt(pointer []byte) Hash { return Hash(le.Uint64(pointer) << 16 >> 16) }

// split mixes again, because the hashes at one shard share their top bits. The
// high half of key picks a bucket, and the low half a fingerprint.
func (h Hash) split() (chain, key uint32) {
	x := uint64(h) * 0xd6e8feb86659fd93
	return uint32(x >> 56), uint32(x >> 24)
}

// shape is the geometry of one table.
type shape struct{ buckets, fingerprintBits, blockBits uint32 }

func (s shape) place(key uint32) (bucket, fingerprint uint32) {
	return key >> 16 * s.buckets >> 16, key&0xffff*(1<<s.fingerprintBits-1)>>16 + 1
}

// other returns a fingerprint's second bucket given either; it needs no more of
// the id, and unlike the usual exclusive-or it works for any number of buckets.
func (s shape) other(bucket, fingerprint uint32) uint32 {
	b := fingerprint*0x9e3779b1>>16*s.buckets>>16 - bucket
	return b + s.buckets&uint32(int32(b)>>31)
}

func (s shape) overflowKey(bucket, fingerprint uint32) uint64 {
	return uint64(min(bucket, s.other(bucket, fingerprint)))<<48 | uint64(fingerprint)<<32
}

// bytes is the size of so many buckets.
func (s shape) bytes(buckets uint32) int {
	return int(buckets*slots*(s.fingerprintBits+s.blockBits)+7) / 8
}
