package arena

import "golang.org/x/sys/unix"

// Sorting touches rows all over the arena, and small pages would miss the TLB on each.
func preferHugePages(mem []byte) { _ = unix.Madvise(mem, unix.MADV_HUGEPAGE) }
