//go:build !amd64 || purego

package kernel

// Prefetch starts to bring memory into the cache.
func Prefetch([]byte) {}

func moveRows([]byte, []*byte, int, bool) bool { return false }

func gather4(_, _ []byte, _ int, _, _ int32) (done int, lo, hi int32) { return 0, noLo32, noHi32 }
func gather8(_, _ []byte, _ int, _, _ int64) (done int, lo, hi int64) { return 0, noLo64, noHi64 }
