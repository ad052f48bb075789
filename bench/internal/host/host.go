// Package host asks Linux about the machine, its page cache and our own processes.
package host

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// field returns the value on a "name: value" line of a file.
func field(path, name string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(data)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, name)
}

func byteField(path, name string) (int64, error) {
	text, err := field(path, name)
	if err != nil {
		return 0, err
	}
	text, kilo := strings.CutSuffix(text, " kB")
	n, err := strconv.ParseInt(text, 10, 64)
	if kilo {
		n <<= 10
	}
	return n, err
}

// PeakMemory returns the most that a live process has had resident. Unlike
// ru_maxrss, it owes nothing to the process's parent.
func PeakMemory(pid int) (int64, error) {
	return byteField(fmt.Sprintf("/proc/%d/status", pid), "VmHWM")
}

// Written returns the bytes that processes have sent to storage, including those
// of files since deleted. It is zero on a file system in memory.
func Written(pids ...int) (total int64, err error) {
	for _, pid := range pids {
		n, err := byteField(fmt.Sprintf("/proc/%d/io", pid), "write_bytes")
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

// FreeMemory returns what can be had without swapping.
func FreeMemory() (int64, error) { return byteField("/proc/meminfo", "MemAvailable") }

// Describe names the hardware, and the file system of a directory.
func Describe(dir string) string {
	cpu, _ := field("/proc/cpuinfo", "model name")
	memory, _ := byteField("/proc/meminfo", "MemTotal")
	load, _ := os.ReadFile("/proc/loadavg")
	busy, _, _ := strings.Cut(string(load), " ")
	var system unix.Utsname
	var disk unix.Statfs_t
	_, _ = unix.Uname(&system), unix.Statfs(dir, &disk)
	kinds := map[int64]string{unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "XFS", unix.BTRFS_SUPER_MAGIC: "Btrfs", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs", unix.TMPFS_MAGIC: "tmpfs (not a disk: choose another -dir)"}
	return fmt.Sprintf("%d cores of %s, %.0f GiB of memory, Linux %s, %s with %.0f GB free, load average %s at the start",
		runtime.GOMAXPROCS(0), cmp.Or(cpu, runtime.GOARCH), float64(memory)/(1<<30), unix.ByteSliceToString(system.Release[:]),
		cmp.Or(kinds[disk.Type], fmt.Sprintf("file system %#x", disk.Type)), float64(disk.Bavail)*float64(disk.Bsize)/1e9, busy)
}

// Sync waits for all pending work, deletions too, of the file system that a path is on.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return unix.Syncfs(int(f.Fd()))
}

// Evict drops a file, or all files under a directory, from the page cache. They
// must have been synced.
func Evict(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
	})
}
