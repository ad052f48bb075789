//go:build linux

package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// interrupted has the program stop in the middle of its second step, and go on after a mishap.
func (r *trial) interrupted(flags string, mishap func()) {
	r.start(flags, "sim open=dump", r.put(early.frame(), middle.frame()[:300]), "wait", r.put(middle.frame()[300:], big.frame()),
		"close open=dump.more", r.put(late.frame()), "close say=survived")
	r.await("epoch 0:")
	mishap()
	r.resume()
	r.await("survived")
}

// either returns whichever of two contents a file has. A mishap just after a
// step's commit may leave that step in the file as well.
func (r *trial) either(name, one, other string) string {
	if got, _ := os.ReadFile(filepath.Join(r.work, name)); string(got) == other {
		return other
	}
	return one
}

func (r *trial) leavesTheRest() {
	rest := middle.frame() + big.frame()
	r.leaves("dump", r.either("dump", rest, early.frame()+rest), "dump.more", late.frame())
}

var runFailures = map[string]func(*trial){
	"a wrong key": func(r *trial) {
		r.start("--capture dump* --key nope", "sim fopen=dump", r.put(early.frame(), middle.frame()[:300]), "flush wait", r.put(middle.frame()[300:], big.frame()),
			"close fopen=dump.more", r.put(late.frame()))
		r.await("INDEXING FAILED")
		r.resume()
		r.ends(1, `no column "nope"`, "dump: steps 0 to 200 are NOT stored")
		r.holds()
		r.leaves("dump", early.frame()+middle.frame()+big.frame(), "dump.more", late.frame())
	},
	"a bad row": func(r *trial) {
		bad := strings.Replace(middle.frame(), "\n7 ", "\n7 x", 1)
		r.start(dumpFlags, "sim fopen=dump", r.put(early.frame(), bad, big.frame())).ends(1, "INDEXING FAILED", "step 200")
		r.holds(early)
		r.leaves("dump", bad+big.frame())
	},
	"a bad row, with keep": func(r *trial) {
		content := early.frame() + "garbage\n" + big.frame()
		r.start(dumpFlags+" --keep", "sim fopen=dump", r.put(content), "exit=5").ends(5, "INDEXING FAILED", "garbage")
		r.holds(early)
		r.leaves("dump", content)
	},
	"nowhere to store": func(r *trial) {
		r.data = filepath.Join(r.stock, "file")
		check(r.T, os.WriteFile(r.data, nil, 0o600))
		r.start(dumpFlags, "sim fopen=dump", r.put(big.frame())).ends(1, "INDEXING FAILED", "not a directory")
		r.leaves("dump", big.frame())
	},
	"the indexer is killed": func(r *trial) {
		r.interrupted(dumpFlags, func() {
			check(r.T, syscall.Kill(r.child(r.child(r.cmd.Process.Pid)), syscall.SIGKILL))
			r.await("INDEXING FAILED")
		})
		r.ends(1, "signal: killed", "dump: step", " 200 ", "NOT stored")
		r.holds(early)
		r.leavesTheRest()
	},
	"the indexer hangs": func(r *trial) {
		r.interrupted(dumpFlags+" --buffer 300kB", func() {
			check(r.T, syscall.Kill(r.child(r.child(r.cmd.Process.Pid)), syscall.SIGSTOP))
		})
		r.await("the program has ended; waiting")
		check(r.T, r.cmd.Process.Signal(syscall.SIGTERM))
		r.ends(1, "INDEXING FAILED: interrupted")
		r.holds(early)
		r.leavesTheRest()
	},
	"sluice run itself is killed": func(r *trial) {
		r.interrupted(dumpFlags, func() { check(r.T, r.cmd.Process.Kill()) })
		r.ends(-1) // once the others have closed standard error
		r.holds(early, middle, big, late)
		r.leaves()
	},
	"output that waits long is on disk meanwhile": func(r *trial) {
		onDisk := func(content string) {
			r.until("a copy", func() bool { return r.either("dump.0", "", content) == content })
		}
		r.start(dumpFlags+" --writers 2 --hold 20ms", "sh", "sim open=dump.0", r.put(early.frame()), "wait; sim open=dump.1", r.put(early.otherRank().frame()),
			"wait; sim append=dump.0", r.put(middle.frame()), "close wait")
		onDisk(early.frame())
		r.resume()
		r.await("epoch 0:")
		r.until("no copy", func() bool { return r.either("dump.0", "full", "") == "" })
		r.resume()
		onDisk(middle.frame())
		r.resume()
		r.ends(1, "step 200 was cut short")
		r.holds(early, early.otherRank())
		r.leaves("dump.0", middle.frame())
	},
	"the files cannot be written either": func(r *trial) {
		all := early.frame() + big.frame()[:100_000]
		r.env = []string{"TMPDIR=" + r.stock}
		r.start("--capture dump* --key nope", "sim open=dump", r.put(early.frame()), "wait", r.put(all[len(early.frame()):50_000]), "wait", r.put(all[50_000:]))
		r.await("INDEXING FAILED")
		r.resume()
		r.until("the first half", func() bool { return r.either("dump", "", all[:50_000]) != "" })
		// A limit on the keeper's files stands for a full disk.
		check(r.T, unix.Prlimit(r.child(r.cmd.Process.Pid), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 80_000, Max: 80_000}, nil))
		r.resume()
		r.ends(1, "dump CANNOT BE WRITTEN", "dump IS INCOMPLETE: what follows its first 80000 captured bytes is in "+r.stock)
		r.leaves("dump", all[:80_000])
		rest, _ := filepath.Glob(filepath.Join(r.stock, "dump.kept-*"))
		if got, err := os.ReadFile(strings.Join(rest, "")); string(got) != all[80_000:] {
			r.Errorf("%v has %d bytes (%v), want the last %d", rest, len(got), err, len(all)-80_000)
		}
	},
	"the program dies in a frame": func(r *trial) {
		// Only the last digit and the newline are missing.
		cut := middle.frame()[:len(middle.frame())-2]
		r.start(dumpFlags, "sim open=dump", r.put(early.frame(), cut), "kill=10").ends(138, "step 200 was cut short after 59 of 60 atoms")
		r.holds(early)
		r.leaves("dump", cut)
	},
	"the program dies between records": func(r *trial) {
		r.start(rawFlags, "sim open=step_200.bin", r.put(middle.raw()), "close open=step_400.bin", r.put(late.raw()), "kill=10").ends(138, "step 400 may have been cut short")
		r.holds(middle)
		r.leaves("step_400.bin", late.raw())
	},
	"records are appended to a stored step": func(r *trial) {
		r.start(rawFlags+" --replace", "sim open=step_200.bin", r.put(middle.raw()), "close wait append=step_200.bin", r.put(late.raw()))
		r.await("epoch 200:")
		r.resume()
		r.ends(1, "epoch 200 LACKS these rows")
		r.holds(middle)
		r.leaves("step_200.bin", late.raw())
	},
	"kept output follows a rename": func(r *trial) {
		r.start(dumpFlags, "sim open=dump.tmp", r.put(early.frame()[:300]), "rename=dump.tmp final close").ends(1, "final: step 0 is NOT stored")
		r.leaves("final", early.frame()[:300])
	},
	"an overwritten step is kept": func(r *trial) {
		r.start(dumpFlags+" --writers 2", "sim open=dump", r.put(late.frame()), "close open=dump", r.put(early.frame())).ends(1, "dump.kept-")
		r.leaves("dump", early.frame(), "dump.kept-*", late.frame())
	},
}

var runSeeks = map[string]func(*trial){
	"seeks that change nothing": func(r *trial) {
		n := len(middle.raw())
		asks := fmt.Sprintf("at=%d seek=5 at=5 end seek=%d", n, n)
		r.start(rawFlags, "sim fopen=step_200.bin at=0", r.put(middle.raw()), asks, "sync close open=step_400.bin", r.put(rows{400, 1, 60}.raw()), asks, fmt.Sprint("truncate=", n)).ends(0)
		r.holds(middle, rows{400, 1, 60})
		r.leaves()
	},
	"fseek": func(r *trial) {
		r.start(rawFlags, "sim fopen=step_0.bin", r.put("....", big.raw()), "seek=0", r.put("HEAD"), "end", r.put("tail")).ends(1, "step_0.bin: the program seeks")
		r.holds()
		r.leaves("step_0.bin", "HEAD"+big.raw()+"tail")
	},
	"a seek in a file that may be read": func(r *trial) {
		r.start(rawFlags, "sim rdwr=step_0.bin", r.put("0123456789"), "seek=2 size=10 step_0.bin", r.put("ab"), "at=4").ends(1, "the program seeks")
		r.leaves("step_0.bin", "01ab456789")
	},
	"pwrite": func(r *trial) {
		r.start(rawFlags, "sim open=step_0.bin", r.put("0123456789"), "pwrite=2", r.put("tail"), "truncate=12").ends(1, "the program seeks")
		r.leaves("step_0.bin", "01PATCH789ta")
	},
	"a seek after steps were stored": func(r *trial) {
		zeros := func(text string) string { return strings.Repeat("\x00", len(text)) }
		first, second, rest := early.frame(), middle.frame(), "item"+big.frame()[4:600_000]+"tail"
		r.start(dumpFlags, "sim open=dump", r.put(first, second, big.frame()[:600_000]), fmt.Sprint("wait seek=", len(first+second)), r.put("item"), "end", r.put("tail"))
		r.await("epoch 200:")
		r.resume()
		r.ends(1, "the program seeks", "read as zeros")
		r.holds(early, middle)
		r.leaves("dump", r.either("dump", zeros(first+second)+rest, zeros(first)+second+rest))
	},
	"a change in place": func(r *trial) {
		check(r.T, os.WriteFile(filepath.Join(r.work, "dump"), []byte("0123456789"), 0o600))
		r.start(dumpFlags, "sim rdwr=dump", r.put("ab")).ends(1, "in place")
		r.leaves("dump", "ab23456789")
	},
}
