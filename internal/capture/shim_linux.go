package capture

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	source "github.com/sluicedb/sluice/capture"
	"github.com/sluicedb/sluice/internal/fault"
)

// separators divide LD_PRELOAD, which has no way to quote them.
const separators = " :"

// findShim returns the absolute path of the shim, compiling it if none was named or cached.
func findShim(prebuilt string) (string, error) {
	if prebuilt != "" {
		path, err := filepath.Abs(prebuilt)
		if err == nil {
			err = checkShim(path)
		}
		if err != nil {
			return "", fault.Invalid.Errorf("--shim %s: %w", prebuilt, err)
		}
		return path, nil
	}
	dir, err := cacheDir()
	if err != nil {
		return "", err
	}
	// Machines with different C libraries may share a home directory.
	system, _ := os.ReadFile("/etc/os-release")
	path := filepath.Join(dir, fmt.Sprintf("shim-%s-%.8x.so", runtime.GOARCH, sha256.Sum256(append(system, source.Source...))))
	if checkShim(path) == nil {
		return path, nil
	}
	return path, compile(path)
}

// cacheDir returns a directory that nobody else can put code into.
func cacheDir() (string, error) {
	dirs := []string{filepath.Join(os.TempDir(), fmt.Sprint("sluice-", os.Geteuid()))}
	if home, err := os.UserCacheDir(); err == nil {
		dirs = []string{filepath.Join(home, "sluice"), dirs[0]}
	}
	for _, dir := range dirs {
		var st unix.Stat_t
		var fs unix.Statfs_t
		if filepath.IsAbs(dir) && !strings.ContainsAny(dir, separators) && os.MkdirAll(dir, 0o700) == nil &&
			unix.Lstat(dir, &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFDIR && int(st.Uid) == os.Geteuid() && st.Mode&0o022 == 0 &&
			unix.Statfs(dir, &fs) == nil && fs.Flags&(unix.ST_NOEXEC|unix.ST_RDONLY) == 0 {
			return dir, nil
		}
	}
	return "", fault.Invalid.Errorf("there is nowhere to keep the shim: %s must be yours alone, allow programs, and have no space or colon in its path; set XDG_CACHE_HOME, or name a shim with --shim",
		strings.Join(dirs, " or "))
}

func compile(path string) error {
	const remedy = "set CC, or build capture/shim.c elsewhere and name it with --shim"
	compiler := strings.Fields(os.Getenv("CC"))
	for _, name := range []string{"cc", "gcc", "clang"} {
		if _, err := exec.LookPath(name); err == nil && len(compiler) == 0 {
			compiler = []string{name}
		}
	}
	if len(compiler) == 0 {
		return fault.NotFound.Errorf("the first capture needs a C compiler, and there is no cc, gcc or clang; install one, %s", remedy)
	}
	// Ranks may all be compiling at once, so each does so under a name of its own.
	out, err := os.CreateTemp(filepath.Dir(path), "building-*.so")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(out.Name()) }()
	if err := out.Close(); err != nil {
		return err
	}
	cmd := exec.Command(compiler[0], append(compiler[1:], "-O2", "-shared", "-fPIC", "-o", out.Name(), "-x", "c", "-", "-ldl")...)
	cmd.Stdin = strings.NewReader(source.Source)
	said, err := cmd.CombinedOutput()
	if err = cmp.Or(err, checkShim(out.Name())); err != nil {
		return fmt.Errorf("compiling the shim with %s: %w; %s\n%s", compiler[0], err, remedy, said)
	}
	return os.Rename(out.Name(), path)
}

func checkShim(path string) error {
	content, err := os.ReadFile(path)
	switch errno, _ := errors.AsType[syscall.Errno](err); {
	case err != nil:
		return errno
	case strings.ContainsAny(path, separators):
		return errors.New("LD_PRELOAD cannot take a path with a space or a colon")
	case !strings.HasPrefix(string(content), "\x7fELF") || !strings.Contains(string(content), socketVariable):
		return errors.New("not a library built from capture/shim.c")
	}
	return nil
}
