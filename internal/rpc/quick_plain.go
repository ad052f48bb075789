//go:build !linux || race

package rpc

import "syscall"

// Only these tell the race detector that a write comes before the read of its bytes.
var read, write = syscall.Read, syscall.Write
