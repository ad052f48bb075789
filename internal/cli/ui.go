package cli

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/keyfile"
	"github.com/sluicedb/sluice/internal/web"
)

type ui struct {
	*console
	target
	http     string
	insecure bool
}

func newUI(con *console) *cobra.Command {
	u := &ui{console: con}
	cmd := &cobra.Command{
		Use:   "ui",
		Short: "Serve a read-only web page of the data",
		Long: `Ui prints the address of a page that shows datasets, distributions, trajectories and
layout, and serves it until it gets SIGINT or SIGTERM. It takes no lock and writes nothing.

With --token-file, the page asks for that token. With other credentials, it asks for one
that is made up and printed. An address other than loopback needs either, or --insecure.`,
		Example:           "  sluice ui --data /scratch/run\n  sluice ui --addr head:7700 --tls-ca ca.pem",
		Args:              arguments(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              u.run,
	}
	cmd.Flags().StringVar(&u.http, "http", "127.0.0.1:7780", "serve the page at `HOST:PORT`; a free port stands in if the default is taken")
	cmd.Flags().BoolVar(&u.insecure, "insecure", false, "allow an address other than loopback without a token")
	u.addFlags(cmd)
	cmd.Flags().Lookup("token-file").Usage = "have the page ask for the first token in `FILE`, and with --addr present it"
	return cmd
}

func (u *ui) run(cmd *cobra.Command, _ []string) error {
	token, madeUp, err := u.token()
	if err != nil {
		return asUsage(err)
	}
	socket, err := u.listen(token != "" || u.insecure, given(cmd, "http"))
	if err != nil {
		return err
	}
	defer socket.Close()
	ctx := cmd.Context()
	serve := func(connect web.Connector) error {
		u.printf("http://%s/\n", reachable(socket.Addr().String(), machineName()))
		if madeUp {
			u.notef("the page will ask for this token: %s", token)
		} else if token != "" {
			u.notef("the page will ask for the token in %s", u.credentials.token)
		}
		u.notef("serving %v; stop with Ctrl-C", &u.target)
		return u.serve(ctx, socket, connect)
	}
	if u.addr != "" && token == "" {
		err = u.relay(ctx, serve)
	} else {
		err = u.use(ctx, func(_ context.Context, c *client.Client) error { return serve(web.Sharing(c, token)) })
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// token is what the page asks for. Other users of the machine can reach it too,
// and are not to have the use of this one's credentials.
func (u *ui) token() (token string, madeUp bool, err error) {
	switch c := u.credentials; {
	case c.token != "":
		tokens, err := keyfile.Tokens("--token-file", c.token)
		if err != nil {
			return "", false, err
		}
		return tokens[0], false, nil
	case u.addr != "" && c.secret+c.cert != "":
		return rand.Text(), true, nil
	}
	return "", false, nil
}

func (u *ui) listen(anywhere, chosen bool) (net.Listener, error) {
	addr, err := net.ResolveTCPAddr("tcp", u.http)
	if err != nil {
		return nil, usagef("--http %q is not HOST:PORT: %w", u.http, err)
	}
	if !addr.IP.IsLoopback() && !anywhere {
		return nil, usagef("%s is not a loopback address, and whoever reaches it could read all data; give --token-file, or allow that with --insecure", u.http)
	}
	socket, err := net.Listen("tcp", addr.String())
	if errors.Is(err, syscall.EADDRINUSE) && !chosen {
		addr.Port = 0
		return net.Listen("tcp", addr.String())
	}
	return socket, err
}

// relay serves a cluster for which this command has no credentials, once it has answered.
func (u *ui) relay(ctx context.Context, serve func(web.Connector) error) error {
	opts, err := u.credentials.options()
	if err != nil {
		return asUsage(err)
	}
	connect := web.Dialing(u.addr, opts...)
	if _, release, err := connect(ctx, ""); err == nil {
		release()
	} else if !errors.Is(err, client.ErrUnauthenticated) {
		return asUsage(err)
	}
	return serve(connect)
}

func (u *ui) serve(ctx context.Context, socket net.Listener, connect web.Connector) error {
	flags := u.flags()
	page := web.New(web.Config{Connect: connect, Hosts: []string{machineName(), hostPart(u.http)}, Target: func(string) []string { return flags }})
	server := &http.Server{Handler: page, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	return server.Serve(socket)
}

// flags lead a command to the same data from any working directory.
func (u *ui) flags() []string {
	absolute := func(path string) string {
		whole, _ := filepath.Abs(path)
		return cmp.Or(whole, path)
	}
	if u.addr == "" {
		return []string{"--data", absolute(u.data)}
	}
	c, flags := u.credentials, []string{"--addr", u.addr}
	if c.tls {
		flags = append(flags, "--tls")
	}
	for _, file := range [][2]string{{"--token-file", c.token}, {"--secret-file", c.secret}, {"--tls-ca", c.ca}, {"--tls-cert", c.cert}, {"--tls-key", c.key}} {
		if file[1] != "" {
			flags = append(flags, file[0], absolute(file[1]))
		}
	}
	return flags
}

func machineName() string {
	name, _ := os.Hostname()
	return name
}

func hostPart(addr string) string {
	host, _, _ := net.SplitHostPort(addr)
	return host
}

// reachable puts a host in the place of a socket's wildcard.
func reachable(addr, host string) string {
	if bound, port, _ := net.SplitHostPort(addr); net.ParseIP(bound).IsUnspecified() {
		return net.JoinHostPort(host, port)
	}
	return addr
}
