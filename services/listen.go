package services

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/hashicorp/memberlist"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/services/internal/gossip"
)

// sockets are all bound before anything starts, so that a port in use is the first error.
type sockets struct {
	addr       string // as advertised
	grpc, http net.Listener
	gossip     memberlist.Transport
}

func listen(ctx context.Context, c Config) (_ *sockets, err error) {
	s := new(sockets)
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	for _, seed := range c.Join {
		if _, err := gossip.AddrOf(seed); err != nil {
			return nil, err
		}
	}
	bind, err := resolve(c.Listen, c.Insecure)
	if err != nil {
		return nil, err
	}
	var web *net.TCPAddr
	if c.HTTP != "" {
		if web, err = resolve(c.HTTP, c.Insecure); err != nil {
			return nil, err
		}
	}
	for try := 0; ; try++ {
		if s.grpc, err = net.Listen("tcp", bind.String()); err != nil {
			return nil, err
		}
		if s.gossip, err = gossip.Listen(s.grpc.Addr().(*net.TCPAddr).Port, bind.IP, c.Log); err == nil {
			break
		}
		if _ = s.grpc.Close(); bind.Port != 0 || try == 20 {
			return nil, err
		}
	}
	ip, err := advertised(ctx, c.Advertise, bind.AddrPort().Addr().Unmap())
	if err != nil {
		return nil, err
	}
	s.addr = netip.AddrPortFrom(ip, uint16(s.grpc.Addr().(*net.TCPAddr).Port)).String()
	if web != nil {
		s.http, err = net.Listen("tcp", web.String())
	}
	return s, err
}

func resolve(addr string, insecure bool) (*net.TCPAddr, error) {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return nil, fault.Invalid.Errorf("%q is not HOST:PORT", addr)
	}
	a, err := net.ResolveTCPAddr("tcp", addr)
	switch {
	case err != nil:
		return nil, err
	case !a.IP.IsLoopback() && !insecure:
		return nil, fault.Invalid.Errorf("%s is not a loopback address, and whoever reaches it can read and delete all data; allow that with --insecure", addr)
	case a.IP == nil:
		a.IP = net.IPv4zero
	}
	return a, nil
}

func advertised(ctx context.Context, host string, bind netip.Addr) (netip.Addr, error) {
	if host == "" && !bind.IsUnspecified() {
		return bind, nil
	}
	machine, _ := os.Hostname()
	host = cmp.Or(host, machine)
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return bind, fmt.Errorf("finding the address to advertise (set it with --advertise): %w", err)
	}
	i := slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() && !ip.IsLoopback() })
	return ips[max(i, 0)].Unmap(), nil
}

// close may follow the servers' own closing of the sockets.
func (s *sockets) close() {
	for _, l := range []net.Listener{s.grpc, s.http} {
		if l != nil {
			_ = l.Close()
		}
	}
	if s.gossip != nil {
		_ = s.gossip.Shutdown()
	}
}
