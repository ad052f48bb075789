//go:build linux

package cli

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestRun(t *testing.T) {
	w := newWorkshop(t)
	for _, group := range []map[string]func(*trial){runFiles, runRanks, runProcess, runFailures, runSeeks} {
		for name, test := range group {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				test(w.trial(t))
			})
		}
	}
}

// big is more than a pipe holds.
var early, middle, late, big = rows{0, 1, 50}, rows{200, 1, 60}, rows{400, 1, 70}, rows{600, 1, 120_000}

var runFiles = map[string]func(*trial){
	"every way to open": func(r *trial) {
		program, all := []string{"sim fopen=log.txt", r.put("untouched"), "close"}, []rows{}
		for i, how := range strings.Fields("open open64 openat openat64 open_2 open64_2 openat_2 openat64_2 rdwr creat creat64 fopen fopen64 freopen freopen64 append") {
			all = append(all, rows{100 + i, 1, 5 + i})
			program = append(program, fmt.Sprintf("%s=dump.%d", how, 100+i), r.put(all[i].frame()), "close")
		}
		r.start(dumpFlags, program...).ends(0)
		r.holds(all...)
		r.leaves("log.txt", "untouched")
	},
	"steps are stored in flight": func(r *trial) {
		r.start(dumpFlags, "sim fopen=dump", r.put(early.frame()), "flush wait size=0 dump", r.put(middle.frame(), "\n"))
		r.await("epoch 0:")
		r.holds(early)
		r.resume()
		r.ends(0, "the program reads dump", "--keep")
		r.holds(early, middle)
		r.leaves()
	},
	"CFG files, whose names have their steps": func(r *trial) {
		program := []string{"sim"}
		for _, s := range []rows{early, middle, late} {
			text := fmt.Sprintf("Number of particles = %d\n.NO_VELOCITY.\nentry_count = 5\nauxiliary[0] = id\nauxiliary[1] = ke\n12\nC\n", s.count)
			s.each(func(id int, ke float64) { text += fmt.Sprintf("0 0 0 %d %v\n", id, ke) })
			program = append(program, fmt.Sprintf("fopen=run.%d.cfg", s.step), r.put(text), "close")
		}
		r.start("--capture *.cfg --key ke", program...).ends(0)
		r.holds(early, middle, late)
		r.leaves()
	},
	"more than the buffer": func(r *trial) {
		r.start(dumpFlags+" --buffer 300kB", "sim open=dump", r.put(big.frame(), rows{800, 1, 0}.frame(), late.frame())).ends(0)
		r.holds(big, late)
		r.leaves()
	},
	"keep": func(r *trial) {
		content := early.frame() + big.frame()
		r.start(dumpFlags+" --keep", "sim open=dump", r.put(content), fmt.Sprintf("close size=%d dump", len(content))).ends(0)
		r.holds(early, big)
		r.leaves("dump", content)
	},
	"chdir and directories": func(r *trial) {
		r.start("--capture ./out/T.*/p.bin --schema id:i64,ke:f64 --key ke", "sim mkdir=out chdir=out mkdir=T.200 mkdir=T.400 chdir=T.200 open=p.bin", r.put(middle.raw()),
			"close open=../T.400/p.bin", r.put(late.raw()), "close open=../p.bin", r.put("other")).ends(0)
		r.holds(middle, late)
		r.leaves("out/p.bin", "other")
	},
	"fork and exec": func(r *trial) {
		r.start(dumpFlags, "sim open=dump", r.put(early.frame()), "fork", r.put(middle.frame()), "exec stdout", r.put(late.frame()),
			fmt.Sprint("at=", len(early.frame()+middle.frame()+late.frame()))).ends(0)
		r.holds(early, middle, late)
		r.leaves()
	},
	"append": func(r *trial) {
		check(r.T, os.WriteFile(filepath.Join(r.work, "dump"), []byte("before"), 0o600))
		r.start(dumpFlags, "sim append=dump at=6", r.put(early.frame()[:200]), "close append=dump", r.put(early.frame()[200:]), "close append=dump", r.put(middle.frame())).ends(0)
		r.holds(early, middle)
		r.leaves("dump", "before")
	},
	"records appended in pieces": func(r *trial) {
		r.start(rawFlags, "sim append=step_200.bin", r.put(middle.raw()[:160]), "close open=step_0.bin", r.put(early.raw()), "close wait append=step_200.bin", r.put(middle.raw()[160:]))
		r.await("epoch 0:")
		r.resume()
		r.ends(0)
		r.holds(early, middle)
	},
	"renamed into place": func(r *trial) {
		r.start(rawFlags, "sim open=tmp.bin", r.put(middle.raw()), "close rename=tmp.bin step_200.bin open=tmp.bin", r.put(late.raw()), "close rename=tmp.bin step_400.bin").ends(0)
		r.holds(middle, late)
		r.leaves()
	},
	"one name for every step": func(r *trial) {
		r.start(dumpFlags, "sim fopen=dump", r.put(early.frame()), "close fopen=dump", r.put(middle.frame()), "close").ends(0)
		r.holds(early, middle)
		r.leaves()
	},
	"a step written anew": func(r *trial) {
		again := rows{200, 500, 9}
		r.start(dumpFlags+" --replace", "sim fopen=dump", r.put(middle.frame(), late.frame(), again.frame())).ends(0)
		r.holds(again, late)
	},
	"a dump of a grid": func(r *trial) {
		r.start("--capture dump --key ke", "sim open=dump",
			r.put("ITEM: TIMESTEP\n5\nITEM: BOX BOUNDS pp pp pp\n0 1\n0 1\n0 1\nITEM: DIMENSION\n3\nITEM: GRID SIZE nx ny nz\n1 1 1\nITEM: GRID CELLS id ke\n1 924.5\n")).ends(0)
		r.holds(rows{5, 1, 1})
	},
	"through gzip": func(r *trial) {
		r.start(dumpFlags, "sh", "sim stdout", r.put(early.frame(), middle.frame()), "| gzip > dump.gz").ends(0)
		r.holds(early, middle)
		r.leaves()
	},
}

// vpicDump is a particle dump whose cell indexes are the ids, and whose weights are the keys.
func vpicDump(s rows, rank, ranks int) string {
	b := []byte("\x08\x02\x04\x04\x08")
	add := func(values ...any) {
		for _, v := range values {
			b, _ = binary.Append(b, binary.LittleEndian, v)
		}
	}
	add(uint16(0xCAFE), uint32(0xDEADBEEF), float32(1), float64(1), []int32{0, 3, int32(s.step), 1, 1, 1}, [10]float32{},
		[]int32{int32(rank), int32(ranks), 0}, float32(-1), []int32{32, 1, int32(s.count)})
	s.each(func(id int, ke float64) { add([3]float32{}, int32(id), [3]float32{}, float32(ke)) })
	return string(b)
}

func (s rows) otherRank() rows { return rows{s.step, 1_000_000, s.count + 3} }

var runRanks = map[string]func(*trial){
	// Rank 1 does not even start until rank 0 has written everything, and more than a pipe holds.
	"ranks far apart": func(r *trial) {
		r.start(dumpFlags, "sh", asRank(0, 2, 2), "sim open=dump.0", r.put(early.frame(), big.frame()), ";",
			asRank(1, 2, 2), "sim open=dump.1", r.put(early.otherRank().frame(), big.otherRank().frame()), "wait")
		r.await("epoch 600: ")
		r.resume()
		r.ends(0, "from 2 writers")
		r.holds(early, early.otherRank(), big, big.otherRank())
		r.leaves()
	},
	"one rank writes for all": func(r *trial) {
		r.start(dumpFlags, "sh", asRank(0, 4, 2), "sim open=dump.0", r.put(early.frame()), "close open=dump.200", r.put(middle.frame()), "close wait")
		r.await("epoch 0:")
		r.await("epoch 200:")
		r.resume()
		r.ends(0)
		r.holds(early, middle)
	},
	"ranks without a launcher": func(r *trial) {
		r.start(dumpFlags, "sh", "sim open=dump.0", r.put(early.frame(), middle.frame(), late.frame()), "wait; sim open=dump.1",
			r.put(early.otherRank().frame(), middle.otherRank().frame(), late.otherRank().frame()))
		r.await("--writers N")
		r.holds()
		r.resume()
		r.ends(0)
		r.holds(early, middle, late, early.otherRank(), middle.otherRank(), late.otherRank())
	},
	"writers": func(r *trial) {
		r.start(rawFlags+" --writers 2", "sim open=p.200.a.step_200.bin", r.put(middle.raw()), "close open=p.400.a.step_400.bin", r.put(late.raw()),
			"close open=p.200.b.step_200.bin", r.put(middle.otherRank().raw()), "close wait")
		r.await("epoch 200:")
		r.resume()
		r.ends(1, "step 400 was cut short: it has 1 of 2 files")
		r.holds(middle, middle.otherRank())
		r.leaves("p.400.*", late.raw())
	},
	"VPIC": func(r *trial) {
		r.start("--capture eparticle.* --key w", "sh", "mkdir T.200 T.400; sim fopen=T.200/eparticle.200.1", r.put(vpicDump(middle, 1, 2)),
			"close fopen=T.400/eparticle.400.1", r.put(vpicDump(late, 1, 2)), "; sim fopen=T.200/eparticle.200.0", r.put(vpicDump(middle.otherRank(), 0, 2)), "close wait")
		r.await("epoch 200:")
		r.resume()
		r.ends(1, "step 400 was cut short: it has 1 of 2 files")
		r.holdsAt([]string{"--data", r.data}, "epoch,i,w", middle, middle.otherRank())
		r.leaves("T.400/eparticle.400.1", vpicDump(late, 1, 2))
	},
	"a rank stops early": func(r *trial) {
		r.start(dumpFlags, "sh", asRank(0, 2, 2), "sim open=dump.0", r.put(early.frame(), middle.frame()), ";", asRank(1, 2, 2), "sim open=dump.1", r.put(early.otherRank().frame()))
		r.ends(1, "step 200 was cut short: it has 1 of 2 files", "dump.0: step 200 is NOT stored")
		r.holds(early, early.otherRank())
		r.leaves("dump.0", middle.frame())
	},
	"a rank breaks off in the first step": func(r *trial) {
		cut := middle.otherRank().frame()[:300]
		r.start(dumpFlags, "sh", "sim open=dump.200.0", r.put(middle.frame()), "open=dump.400.0", r.put(late.frame()), "; sim open=dump.200.1", r.put(cut))
		r.ends(1, "dump.200.1: step 200 was cut short")
		r.holds()
		r.leaves("dump.200.0", middle.frame(), "dump.400.0", late.frame(), "dump.200.1", cut)
	},
	"ranks on other nodes": func(r *trial) {
		r.start(dumpFlags, "sh", asRank(0, 2, 1), "sim open=dump.0", r.put(early.frame(), middle.frame())).ends(1, "other nodes")
		r.holds()
		r.leaves("dump.0", early.frame()+middle.frame())
	},
	"numbers that may be steps are not merged": func(r *trial) {
		r.start(rawFlags, "sim open=out_0000.bin", r.put(early.raw()), "close open=out_0200.bin", r.put(middle.raw()), "close").ends(1, "name no step")
		r.holds()
		r.leaves("out_0000.bin", early.raw(), "out_0200.bin", middle.raw())
	},
	"a late file never replaces its step": func(r *trial) {
		r.start(dumpFlags+" --replace", "sim open=dump.a", r.put(middle.frame()), "close wait open=dump.b", r.put(middle.otherRank().frame()))
		r.await("epoch 200:")
		r.resume()
		r.ends(1, "epoch 200 LACKS these rows")
		r.holds(middle)
		r.leaves("dump.b", middle.otherRank().frame())
	},
	"a sluice run for each rank": func(r *trial) {
		daemon := start(r.T, nil, "serve", "all", "--listen", "127.0.0.1:0", "--data", r.data)
		addr, _, _ := strings.Cut(daemon.await(r.T, "msg=serving role=all addr="), " ")
		succeed(r.T, "status", "--wait", "1m", "--addr", addr)
		other := r.trial(r.T)
		r.env, other.env = strings.Fields(asRank(0, 2, 1)), strings.Fields(asRank(1, 2, 1))
		r.start(dumpFlags+" --addr "+addr, "sim open=dump.0", r.put(early.frame(), middle.frame()))
		other.start(dumpFlags+" --addr "+addr, "sim open=dump.1", r.put(early.otherRank().frame(), middle.otherRank().frame())).ends(0)
		r.ends(0)
		r.holdsAt([]string{"--addr", addr}, "epoch,id,ke", early, middle, early.otherRank(), middle.otherRank())
		check(r.T, daemon.Process.Signal(syscall.SIGTERM))
		daemon.ends(r.T, 0)
	},
	"a sluice run for each rank, without daemons": func(r *trial) {
		r.env = strings.Fields(asRank(1, 2, 2))
		r.start(dumpFlags, "sim open=dump.1", r.put(early.frame())).ends(1, "--addr")
		r.holds()
		r.leaves("dump.1", early.frame())
	},
}

var runProcess = map[string]func(*trial){
	"exit status": func(r *trial) {
		r.start(rawFlags, "sim fopen=step_200.bin", r.put(middle.raw()), "exit=7").ends(7)
		r.holds(middle)
	},
	"signals": func(r *trial) {
		r.start(dumpFlags, "sh", "trap 'echo caught >&2' USR1; sim open=dump", r.put(early.frame()), "; echo ready >&2; while sleep 0.05; do :; done")
		r.await("ready")
		check(r.T, r.cmd.Process.Signal(syscall.SIGUSR1))
		r.await("caught")
		check(r.T, r.cmd.Process.Signal(syscall.SIGTERM))
		if r.ends(-1); r.cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGTERM {
			r.Errorf("ended with %v", r.cmd.ProcessState)
		}
		r.holds(early)
	},
	"a preload of the user's": func(r *trial) {
		r.env = []string{"LD_PRELOAD=libm.so.6"}
		r.start(dumpFlags, "sh", "grep -q libm.so /proc/self/maps && sim open=dump", r.put(early.frame())).ends(0)
		r.holds(early)
	},
	"static": func(r *trial) {
		r.compile(r.T, "static", "-static")
		r.start(dumpFlags, "env static fopen=dump", r.put(early.frame())).ends(1, "NOTHING WAS CAPTURED: static is statically linked")
		r.leaves("dump", early.frame())
	},
	"a program that fails at once": func(r *trial) {
		r.start(dumpFlags, "sim exit=7").ends(7, "it ended with status 7, perhaps before its first output")
	},
	"nothing matches": func(r *trial) {
		r.start(dumpFlags, "sim fopen=other").ends(1, "no file for writing that matches dump*")
	},
	"no compiler": func(r *trial) {
		r.env = []string{"XDG_CACHE_HOME=" + r.stock, "PATH=" + r.dir, "CC="}
		r.start(dumpFlags, "sim fopen=dump").ends(1, "needs a C compiler", "--shim")
		r.leaves()
		shim := filepath.Join(r.stock, "shim.so")
		r.start(dumpFlags+" --shim "+filepath.Join(r.dir, "sim"), "sim").ends(1, "not a library built from")
		if out, err := exec.Command("cc", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC", "-o", shim, "../../capture/shim.c", "-ldl").CombinedOutput(); err != nil {
			r.Fatalf("%v: %s", err, out)
		}
		r.start(dumpFlags+" --shim "+shim, "sim fopen=dump", r.put(early.frame())).ends(0)
		r.holds(early)
	},
	"usage": func(r *trial) {
		r.start("--key ke", "sim").ends(2, "--capture")
		r.start("--capture dump[", "sim").ends(2, "syntax error")
		r.start(dumpFlags, "no-such-program").ends(1, "no-such-program")
	},
}
