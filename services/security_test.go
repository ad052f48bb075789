package services_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/keyfile"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/internal/testnet"
	"github.com/sluicedb/sluice/services"
)

const (
	theSecret  = "hunter2-the-secret-of-the-cluster"
	writeToken = "hunter2-reads-and-writes"
	readToken  = "hunter2-only-reads"
)

// secure gives all daemons the secret and the tokens, and the test's clients the secret.
func (c *testCluster) secure() {
	files := services.Credentials{
		SecretFile: testnet.File(c, theSecret+"\n"), TokenFile: testnet.File(c, "an-older-token-still-in-use\r\n"+writeToken), ReadTokenFile: testnet.File(c, readToken),
	}
	c.configure(func(config *services.Config) { config.Credentials = files })
	c.options = []client.Option{client.WithClusterSecret([]byte(theSecret))}
	c.Cleanup(func() {
		if c.logged("hunter2") > 0 {
			c.Error("a secret was logged")
		}
	})
}

func methodsOf(pkg protoreflect.FullName) (methods []protoreflect.MethodDescriptor) {
	protoregistry.GlobalFiles.RangeFilesByPackage(pkg, func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			for all, j := file.Services().Get(i).Methods(), 0; j < all.Len(); j++ {
				methods = append(methods, all.Get(j))
			}
		}
		return true
	})
	return methods
}

// try sends one request, which is empty but for some flags, and returns how the call ends.
func try(ctx context.Context, conn grpc.ClientConnInterface, m protoreflect.MethodDescriptor, flags ...protoreflect.FieldDescriptor) codes.Code {
	req := dynamicpb.NewMessage(m.Input())
	for _, flag := range flags {
		req.Set(flag, protoreflect.ValueOfBool(true))
	}
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/"+string(m.Parent().FullName())+"/"+string(m.Name()))
	if err == nil {
		_, _ = stream.SendMsg(req), stream.CloseSend() // the receive tells
	}
	for err == nil {
		err = stream.RecvMsg(dynamicpb.NewMessage(m.Output()))
	}
	if errors.Is(err, io.EOF) {
		return codes.OK
	}
	return status.Code(err)
}

func bearing(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
}

func TestEveryMethodIsGuardedAtEveryDaemon(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.secure()
	c.start("query", "reneg", "shuffle", "store")
	c.awaitReady("query", "reneg", "shuffle", "store") // without credentials
	ctx := t.Context()
	reads := strings.Fields("Status Query Track Count Histogram Quantiles List Inspect Verify Get Scan ListTables VerifyTable Search ListTags")
	refusals := []codes.Code{codes.Unauthenticated, codes.PermissionDenied, codes.Unavailable, codes.Unimplemented}
	for name, p := range c.processes {
		conn := plainConn(t, p.Addr())
		for _, m := range slices.Concat(methodsOf("sluice.v1"), methodsOf("sluice.peer.v1")) {
			want := func(who string, got, want codes.Code) {
				if got != want && (want != codes.OK || slices.Contains(refusals, got)) {
					t.Errorf("%s at the %s %s: %v, want %v", m.FullName(), name, who, got, want)
				}
			}
			writer, reader := codes.PermissionDenied, codes.PermissionDenied
			if m.ParentFile().Package() == "sluice.v1" {
				if writer = codes.OK; slices.Contains(reads, string(m.Name())) {
					reader = codes.OK
				}
			}
			want("without a token", try(ctx, conn, m), codes.Unauthenticated)
			want("with a token cut short", try(bearing(ctx, writeToken[:20]), conn, m), codes.Unauthenticated)
			want("with the secret as a token", try(bearing(ctx, theSecret), conn, m), codes.Unauthenticated)
			want("with the write token", try(bearing(ctx, writeToken), conn, m), writer)
			want("with the read token", try(bearing(ctx, readToken), conn, m), reader)
			want("with a daemon's header", try(metadata.AppendToOutgoingContext(bearing(ctx, readToken), "sluice-on-behalf", "3"), conn, m), reader)
			if repair := m.Input().Fields().ByName("repair"); repair != nil {
				want("to repair with the read token", try(bearing(ctx, readToken), conn, m, repair), codes.PermissionDenied)
				want("to repair with the write token", try(bearing(ctx, writeToken), conn, m, repair), writer)
			}
		}
	}
}

// useAs dials, writes an epoch and reads it, and returns the first error.
func useAs(t *testing.T, addr string, opts ...client.Option) error {
	conn, err := client.Dial(t.Context(), addr, opts...)
	if err != nil {
		return err
	}
	defer conn.Close()
	w, err := client.NewWriter[row](t.Context(), conn, client.EpochSpec{Dataset: "run", Key: "key", Replace: true})
	if err != nil {
		return err
	}
	defer w.Close()
	ok(t, w.Write(rows(1000)...))
	if _, err = w.Commit(); err == nil {
		_, _, err = conn.Count(t.Context(), client.Query{Dataset: "run"})
	}
	return err
}

func TestTokensAndSecret(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.secure()
	c.start("query", "reneg", "shuffle", "store")
	c.awaitReady("query", "store")
	addr := c.processes["store"].Addr()
	wantError(t, useAs(t, addr), client.ErrUnauthenticated, "needs a token")
	wantError(t, useAs(t, addr, client.WithToken(writeToken+"x")), client.ErrUnauthenticated, "not one of this cluster's")
	wantError(t, useAs(t, addr, client.WithToken(readToken)), client.ErrDenied, "read-only")
	wantError(t, useAs(t, addr, client.WithClusterSecret([]byte(theSecret+"x"))), client.ErrUnauthenticated, "the secret is not this cluster's")
	wantError(t, useAs(t, addr, client.WithTLS(new(tls.Config))), client.ErrUnavailable, "no certificate for clients")
	// This is what the manual says of each.
	for readable, option := range map[bool]client.Option{true: client.WithToken(writeToken), false: c.options[0]} {
		proxy := testnet.NewProxy(t, c.processes["query"].Addr())
		if ok(t, useAs(t, proxy.Addr, option)); proxy.Saw("shuffle") != readable {
			t.Errorf("the traffic is readable: %v, want %v", !readable, readable)
		}
	}

	// Asking for the daemons' name is not enough.
	ca, cert, key := testnet.Certificates(t, rpc.DaemonName)
	config, err := keyfile.ClientTLS("", ca, cert, key)
	ok(t, err)
	config.ServerName, config.InsecureSkipVerify = rpc.DaemonName, true
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &config.Certificates[0], nil }
	wantError(t, useAs(t, addr, client.WithTLS(config)), client.ErrUnavailable, "")
}

func TestOwnCertificates(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.secure()
	ca, cert, key := testnet.Certificates(t, "localhost")
	clientCA, clientCert, clientKey := testnet.Certificates(t)
	c.configure(func(config *services.Config) {
		config.Credentials.Cert, config.Credentials.Key, config.Credentials.ClientCA = cert, key, clientCA
	})
	c.start("query", "reneg", "shuffle", "store")
	c.awaitReady("query", "store")
	addr := strings.Replace(c.processes["store"].Addr(), "127.0.0.1", "localhost", 1)
	with := func(ca, cert, key string) client.Option {
		config, err := keyfile.ClientTLS("", ca, cert, key)
		ok(t, err)
		return client.WithTLS(config)
	}
	ok(t, useAs(t, addr, with(ca, clientCert, clientKey)))
	ok(t, useAs(t, addr, with(ca, "", ""), client.WithToken(writeToken)))
	wantError(t, useAs(t, addr, with(ca, "", ""), client.WithToken(readToken)), client.ErrDenied, "read-only")
	wantError(t, useAs(t, addr, with(ca, "", "")), client.ErrUnauthenticated, "needs a token")
	wantError(t, useAs(t, addr, with(ca, cert, key)), client.ErrUnauthenticated, "needs a token") // from another authority
	wantError(t, useAs(t, addr, client.WithToken(writeToken)), client.ErrUnauthenticated, "only TLS")
	wantError(t, useAs(t, addr, with(clientCA, "", ""), client.WithToken(writeToken)), client.ErrUnavailable, "unknown authority")

	config, err := keyfile.ClientTLS("", ca, clientCert, clientKey)
	ok(t, err)
	conns := rpc.Conns{Identity: rpc.Identity{TLS: func(string) *tls.Config { return config }}}
	defer conns.Close()
	if got := try(t.Context(), conns.To(addr), methodsOf("sluice.peer.v1")[0]); got != codes.PermissionDenied {
		t.Errorf("a client's certificate at a daemons' method: %v", got)
	}
}

func TestLoneDaemonNeedsOnlyAToken(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.options = []client.Option{client.WithToken(writeToken)}
	c.configure(func(config *services.Config) { config.Credentials.TokenFile = testnet.File(t, writeToken) })
	c.start("all")
	ok(t, useAs(t, c.processes["all"].Addr(), c.options...))
	wantError(t, useAs(t, c.processes["all"].Addr()), client.ErrUnauthenticated, "needs a token")
}

func TestEtcdTakesOnlyDaemons(t *testing.T) {
	t.Parallel()
	c := withPeers(t)
	c.secure()
	c.start(renegs...)
	at := netip.MustParseAddrPort(c.processes["reneg"].Addr())
	get := func(config *tls.Config) bool {
		web := http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
		scheme := map[bool]string{false: "http://", true: "https://"}[config != nil]
		resp, err := web.Get(scheme + net.JoinHostPort(at.Addr().String(), fmt.Sprint(at.Port()+75)) + "/members")
		return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
	}
	ours, err := rpc.Derive([]byte(theSecret))
	ok(t, err)
	theirs, err := rpc.Derive([]byte(theSecret + "x"))
	ok(t, err)
	eventually(t, "etcd answers a daemon", func() bool { return get(ours.TLS()) })
	if get(nil) || get(&tls.Config{InsecureSkipVerify: true}) || get(&tls.Config{InsecureSkipVerify: true, Certificates: []tls.Certificate{theirs.Daemon}}) {
		t.Error("etcd answers others too")
	}
}

func TestLimitsAreRefusedAtOnce(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.configure(func(config *services.Config) { config.MaxStreams = 2 })
	c.start("query", "reneg", "shuffle", "store")
	c.awaitReady("query", "shuffle")
	conn := c.dial("shuffle")
	first, second := c.writer(conn, 1), c.writer(conn, 2)
	_, err := client.NewWriter[row](t.Context(), conn, client.EpochSpec{Dataset: "run", Epoch: 3, Key: "key"})
	wantError(t, err, client.ErrExhausted, "limit of 2 streams")
	// A forwarded call counts too, but neither the daemons' own streams nor health do.
	for _, m := range methodsOf("sluice.v1") {
		if m.Name() == "Write" && try(t.Context(), plainConn(t, c.processes["store"].Addr()), m) != codes.ResourceExhausted {
			t.Error("a forwarded stream was not refused")
		}
	}
	c.awaitReady("shuffle")
	for _, w := range []*client.Writer[row]{first, second} {
		ok(t, w.Write(rows(10)...))
		_, err = w.Commit()
		ok(t, err)
	}
	for epoch := range int64(4) {
		c.commit(conn, 3+epoch, 10)
	}

	large := &pb.GetRequest{Table: "t", Key: make([]byte, rpc.MaxMessage)}
	for _, name := range []string{"query", "store"} {
		plain := plainConn(t, c.processes[name].Addr())
		if _, err := pb.NewTableServiceClient(plain).Get(t.Context(), large); status.Code(err) != codes.ResourceExhausted {
			t.Errorf("a message of %d bytes at the %s: %v", proto.Size(large), name, err)
		}
		if err := plain.Invoke(t.Context(), "/sluice.v1.QueryService/Guess", large, large); status.Code(err) != codes.Unimplemented {
			t.Errorf("an unknown method at the %s: %v", name, err)
		}
	}
}
