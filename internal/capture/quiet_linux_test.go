package capture

import (
	"os/exec"
	"strings"
	"testing"
)

func TestOnlyTheQuietProcessIsSlowToWake(t *testing.T) {
	// settings gives a process's timer slack and its scheduling policy.
	settings := func(start func(*exec.Cmd) error) string {
		var out strings.Builder
		cmd := exec.Command("sh", "-c", "cat /proc/self/timerslack_ns; cut -d' ' -f41 /proc/self/stat")
		cmd.Stdout = &out
		if err := start(cmd); err != nil {
			t.Fatal(err)
		} else if err := cmd.Wait(); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	usual := settings((*exec.Cmd).Start)
	if usual != "50000\n0\n" {
		t.Skipf("the test itself is not scheduled as usual: %q", usual)
	}
	for range 5 {
		if got := settings(func(cmd *exec.Cmd) error { return startQuietly(cmd, true) }); got != "1000000\n3\n" {
			t.Fatalf("the quiet process has %q", got)
		}
		if got := settings((*exec.Cmd).Start); got != usual {
			t.Fatalf("a program that is started after it has %q", got)
		}
	}
}
