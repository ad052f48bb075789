package testnet

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"testing"
)

// Proxy leads to another address, and sees what passes.
type Proxy struct {
	Addr string

	mu     sync.Mutex
	seen   bytes.Buffer
	thawed chan struct{} // nil unless frozen
	ctx    context.Context
}

// NewProxy starts a proxy that ends with the test.
func NewProxy(t testing.TB, to string) *Proxy {
	l := Listen(t)
	p := &Proxy{Addr: l.Addr().String(), ctx: t.Context()}
	go func() {
		for down, err := l.Accept(); err == nil; down, err = l.Accept() {
			up, err := net.Dial("tcp", to)
			if err != nil {
				_ = down.Close()
				continue
			}
			go p.relay(up, down)
			go p.relay(down, up)
		}
	}()
	return p
}

func (p *Proxy) relay(to, from net.Conn) {
	defer to.Close()
	defer context.AfterFunc(p.ctx, func() { _ = from.Close() })()
	_, _ = io.Copy(to, io.TeeReader(from, tap{p}))
}

type tap struct{ *Proxy }

func (p tap) Write(data []byte) (int, error) {
	p.mu.Lock()
	p.seen.Write(data)
	thawed := p.thawed
	p.mu.Unlock()
	if thawed != nil {
		select {
		case <-thawed:
		case <-p.ctx.Done():
		}
	}
	return len(data), nil
}

// Freeze holds back all traffic, without closing anything, until thaw is called.
func (p *Proxy) Freeze() (thaw func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.thawed = make(chan struct{})
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		close(p.thawed)
		p.thawed = nil
	}
}

// Saw reports whether some text has passed, in either direction.
func (p *Proxy) Saw(text string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return bytes.Contains(p.seen.Bytes(), []byte(text))
}
