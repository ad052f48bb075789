// Package capture holds the C source of the shim that `sluice run` preloads
// into a simulation. The command compiles it on first use, so that it needs no
// cgo itself; docs/capture.md says how to build it by hand.
package capture

import _ "embed" // for Source

// Source is shim.c.
//
//go:embed shim.c
var Source string
