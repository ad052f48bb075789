package services

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/hashicorp/memberlist"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/services/internal/gossip"
	"github.com/sluicedb/sluice/services/internal/guard"
)

// etcdOffset leads from the port of a reneg daemon to that of its member of etcd.
const etcdOffset = 75

// sockets are all bound before anything starts, so that a port in use is the first error.
type sockets struct {
	addr             string // as advertised
	grpc, http, etcd net.Listener
	gossip           memberlist.Transport
}

func listen(ctx context.Context, c *Config) (_ *sockets, err error) {
	s := new(sockets)
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	anywhere := c.Insecure || guard.Files(c.Credentials).Authenticates()
	bind, err := resolve(c.Listen, anywhere)
	if err != nil {
		return nil, err
	}
	if len(c.Peers) > 0 && !slices.ContainsFunc(c.Peers, func(peer string) bool { return portOf(peer) == bind.Port }) {
		return nil, fault.Invalid.Errorf("--peers must list this daemon too, but none has the port of --listen %s", c.Listen)
	}
	var web *net.TCPAddr
	if c.HTTP != "" {
		if web, err = resolve(c.HTTP, anywhere); err != nil {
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
	if len(c.Peers) > 0 {
		if s.etcd, err = net.Listen("tcp", etcdAddr(s.grpc.Addr().String())); err != nil {
			return nil, fault.Unavailable.Errorf("etcd needs the port %d above the listening one: %w", etcdOffset, err)
		}
	}
	if web != nil {
		s.http, err = net.Listen("tcp", web.String())
	}
	return s, err
}

func resolve(addr string, anywhere bool) (*net.TCPAddr, error) {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return nil, fault.Invalid.Errorf("%q is not HOST:PORT", addr)
	}
	a, err := net.ResolveTCPAddr("tcp", addr)
	switch {
	case err != nil:
		return nil, err
	case !a.IP.IsLoopback() && !anywhere:
		return nil, fault.Invalid.Errorf("%s is not a loopback address, and whoever reaches it could read and delete all data; give --secret-file and --token-file, or allow that with --insecure", addr)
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

func portOf(addr string) int {
	_, port, _ := net.SplitHostPort(addr)
	n, _ := strconv.Atoi(port)
	return n
}

func etcdAddr(addr string) string {
	host, _, _ := net.SplitHostPort(addr)
	return net.JoinHostPort(host, strconv.Itoa(portOf(addr)+etcdOffset))
}

// findSelf returns the place in Peers of the daemon that is advertised at addr.
// Names go first, since a new pod's may not resolve yet, or still to the old address.
func findSelf(ctx context.Context, c *Config, addr string) (int, error) {
	machine, _ := os.Hostname()
	listening, _, _ := net.SplitHostPort(c.Listen)
	ip := netip.MustParseAddrPort(addr).Addr()
	for _, isSelf := range []func(host string) bool{
		func(host string) bool { return host == c.Advertise || host == listening },
		func(host string) bool { return strings.HasPrefix(host+".", machine+".") },
		func(host string) bool {
			ips, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
			return slices.ContainsFunc(ips, func(other netip.Addr) bool { return other.Unmap() == ip })
		},
	} {
		for i, peer := range c.Peers {
			if host, _, _ := net.SplitHostPort(peer); portOf(peer) == portOf(addr) && isSelf(host) {
				return i, nil
			}
		}
	}
	return 0, fault.Unavailable.Errorf("none of --peers is this daemon, %s at %s; give its name there with --advertise", machine, addr)
}

// close may follow the servers' own closing of the sockets.
func (s *sockets) close() {
	for _, l := range []net.Listener{s.grpc, s.http, s.etcd} {
		if l != nil {
			_ = l.Close()
		}
	}
	if s.gossip != nil {
		_ = s.gossip.Shutdown()
	}
}
