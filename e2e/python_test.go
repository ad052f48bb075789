package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// TestPythonPackage installs the package as a user would, and runs its own tests against the installed copy.
func TestPythonPackage(t *testing.T) {
	python := python(t, "grpc", "google.protobuf", "h5py", "pandas", "mpi4py", "pytest", "setuptools", "wheel", "pip")
	tool(t, "mpirun", "apt-get install openmpi-bin")
	tool(t, "openssl", "apt-get install openssl")

	// Building leaves files beside the source, so it is done in a copy.
	source, err := filepath.Abs(filepath.Join(repoRoot, "python"))
	check(t, err)
	dir := t.TempDir()
	copied, installed := filepath.Join(dir, "source"), filepath.Join(dir, "installed")
	check(t, os.CopyFS(filepath.Join(copied, "sluice"), os.DirFS(filepath.Join(source, "sluice"))))
	check(t, os.WriteFile(filepath.Join(copied, "pyproject.toml"), readFile(t, filepath.Join(source, "pyproject.toml")), 0o644))
	run(t, python, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target", installed, copied)
	readFile(t, filepath.Join(installed, "sluice", "py.typed"))

	// Not through start, whose patience is meant for one command.
	tests := exec.CommandContext(t.Context(), python, "-B", "-m", "pytest", "-q", "-ra", "-p", "no:cacheprovider", filepath.Join(source, "tests"))
	tests.Dir, tests.Env = dir, append(os.Environ(), "PYTHONPATH="+installed, "SLUICE_BINARY="+sluiceBinary)
	out, err := tests.CombinedOutput()
	t.Logf("%s", out)
	check(t, err)
}
