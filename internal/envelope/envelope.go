// Package envelope frames every small file that Sluice keeps:
//
//	kind (4 bytes) | version (uint32) | payload | CRC-32 of all before (uint32)
//
// The frame is the same in every version, so damage is never mistaken for a
// newer format.
package envelope

import (
	"encoding/binary"
	"hash/crc32"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/fault"
)

// Kind says what a file holds.
type Kind string

// The kinds of file.
const (
	Identity Kind = "SLid"
	Entry    Kind = "SLen"
	Epoch    Kind = "SLep"
	Manifest Kind = "SLmf"
	Ticket   Kind = "SLtk"
	Table    Kind = "SLtb"
	Region   Kind = "SLrg"
	Chunks   Kind = "SLch"
	Log      Kind = "SLlg"
	Run      Kind = "SLrn"
)

// Version is the version of the stored formats that this build writes.
const Version = 1

var le = binary.LittleEndian

// Wrap frames a payload.
func Wrap(kind Kind, payload []byte) []byte {
	data := append(le.AppendUint32([]byte(kind), Version), payload...)
	return le.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// CRC returns the checksum that a frame states.
func CRC(data []byte) uint32 { return le.Uint32(data[len(data)-4:]) }

// Unwrap checks a frame and returns its payload. Errors call it name.
func Unwrap(kind Kind, name string, data []byte) ([]byte, error) {
	end := len(data) - 4
	if end < 8 || crc32.ChecksumIEEE(data[:end]) != CRC(data) || Kind(data[:4]) != kind {
		return nil, fault.Corrupt.Errorf("%s is corrupt: it fails its checksum", name)
	}
	if err := CheckVersion(name, le.Uint32(data[4:])); err != nil {
		return nil, err
	}
	return data[8:end], nil
}

// CheckVersion refuses what a newer build has written, with an error of kind Conflict.
func CheckVersion(name string, v uint32) error {
	if v > Version {
		return fault.Conflict.Errorf("%s has format version %d, and this build reads up to %d: use a newer Sluice", name, v, Version)
	}
	return nil
}

// Marshal frames a message.
func Marshal(kind Kind, m proto.Message) ([]byte, error) {
	payload, err := proto.MarshalOptions{Deterministic: true}.Marshal(m)
	return Wrap(kind, payload), err
}

// Unmarshal reads a framed message.
func Unmarshal(kind Kind, name string, data []byte, m proto.Message) error {
	payload, err := Unwrap(kind, name, data)
	if err != nil {
		return err
	}
	if err := proto.Unmarshal(payload, m); err != nil {
		return fault.Corrupt.Errorf("%s is corrupt: %w", name, err)
	}
	return nil
}
