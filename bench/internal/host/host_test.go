package host

import (
	"cmp"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
)

func TestEvictMakesReadsReachTheDisk(t *testing.T) {
	const size = 1 << 20
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	before, err := Written(os.Getpid())
	if err := cmp.Or(err, os.WriteFile(path, make([]byte, size), 0o666), Sync(dir)); err != nil {
		t.Fatal(err)
	}
	if after, _ := Written(os.Getpid()); after == before {
		t.Skip("the temporary directory is not on a disk")
	}
	err = Evict(dir)
	before, _ = byteField("/proc/self/io", "read_bytes")
	_, readErr := os.ReadFile(path)
	if after, _ := byteField("/proc/self/io", "read_bytes"); err != nil || readErr != nil || after-before < size {
		t.Fatalf("%d bytes came from the disk; errors %v, %v", after-before, err, readErr)
	}
}

func TestFlowsCountPayload(t *testing.T) {
	const size = 1234
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	from, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer from.Close()
	to, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer to.Close()
	if _, err := from.Write(make([]byte, size)); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadFull(to, make([]byte, size)); err != nil {
		t.Fatal(err)
	}
	flows, err := Flows([]int{os.Getpid()})
	if err != nil || len(flows) != 2 || flows[0].Bytes+flows[1].Bytes != size {
		t.Fatalf("flows %v, error %v", flows, err)
	}
}
