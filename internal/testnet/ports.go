// Package testnet gives tests loopback addresses, proxies and certificates.
package testnet

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

var given sync.Map

// FreeAddr returns an address for a daemon that others must know of before it
// starts. It is below the ephemeral range, where no outgoing connection takes it.
func FreeAddr(t testing.TB) string {
	t.Helper()
	for range 100 {
		port := 10000 + 100*rand.IntN(99) + rand.IntN(25)
		if _, taken := given.LoadOrStore(port, true); !taken && isFree(port) && isFree(port+50) && isFree(port+75) {
			return fmt.Sprintf("127.0.0.1:%d", port)
		}
	}
	t.Fatal("no free port")
	return ""
}

func isFree(port int) bool {
	l, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port))
	return err == nil && l.Close() == nil
}

// Listen returns a listener that is closed when the test ends. Unless someone
// accepts, it is a peer that takes connections and never answers.
func Listen(t testing.TB) net.Listener {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
