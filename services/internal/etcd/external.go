package etcd

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/keyfile"
)

// External is the user's own etcd. CA, Cert, Key and PasswordFile name files.
type External struct {
	Endpoints          []string
	Prefix             string
	CA, Cert, Key      string
	User, PasswordFile string
}

// Opener is a checked configuration.
type Opener interface {
	// Open makes one try, which may fail because others are not up yet.
	Open(ctx context.Context) (*Store, error)
	// Close follows that of the Store, if there was one.
	Close()
}

type external struct {
	config       clientv3.Config
	prefix, name string
	log          *slog.Logger
}

// Prepare reads the files, for the daemon of the given name.
func (e External) Prepare(name string, log *slog.Logger) (_ Opener, err error) {
	c := clientv3.Config{
		Endpoints: e.Endpoints, Username: e.User, Logger: zapTo(log), DialOptions: []grpc.DialOption{grpc.WithNoProxy()},
		DialTimeout: 5 * time.Second, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 5 * time.Second,
		MaxCallSendMsgSize: 2 * maxValue,
	}
	if c.TLS, err = e.tls(); err != nil {
		return nil, err
	}
	if (e.User == "") != (e.PasswordFile == "") {
		return nil, fault.Invalid.Errorf("--etcd-user and --etcd-password-file go together")
	} else if e.User != "" {
		password, err := keyfile.Read("--etcd-password-file", e.PasswordFile)
		if err != nil {
			return nil, err
		}
		if c.Password = strings.TrimRight(string(password), "\r\n"); c.Password == "" {
			return nil, fault.Invalid.Errorf("--etcd-password-file %s is empty", e.PasswordFile)
		}
	}
	return &external{c, strings.TrimRight(e.Prefix, "/"), name, log}, nil
}

// tls also checks the endpoints, which it does not quote, as a URL may hold a password.
func (e External) tls() (*tls.Config, error) {
	secure, plain := e.CA+e.Cert+e.Key != "", false
	for i, endpoint := range e.Endpoints {
		if !strings.Contains(endpoint, "://") {
			endpoint = "//" + endpoint
		}
		u, err := url.Parse(endpoint)
		if err == nil {
			_, _, err = net.SplitHostPort(u.Host)
		}
		switch {
		case err != nil, u.Scheme != "" && u.Scheme != "http" && u.Scheme != "https":
			return nil, fault.Invalid.Errorf("endpoint %d of --etcd is not http://HOST:PORT or https://HOST:PORT", i+1)
		case u.User != nil:
			return nil, fault.Invalid.Errorf("endpoint %d of --etcd holds a user's name; use --etcd-user and --etcd-password-file", i+1)
		}
		secure, plain = secure || u.Scheme == "https", plain || u.Scheme == "http"
	}
	if !secure {
		return nil, nil
	} else if plain {
		return nil, fault.Invalid.Errorf("--etcd has an http:// endpoint, which would not use the TLS that is asked for")
	}
	return keyfile.ClientTLS("--etcd", e.CA, e.Cert, e.Key)
}

func (e *external) Open(ctx context.Context) (*Store, error) {
	// The client outlives ctx, to resign; only its making is cut short.
	life, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, cancel)()
	config := e.config
	config.Context = life
	client, err := clientv3.New(config)
	if err != nil {
		return nil, fault.Unavailable.Errorf("connecting to etcd at %s: %w", strings.Join(config.Endpoints, ", "), err)
	}
	return &Store{client: client, prefix: e.prefix, log: e.log, name: e.name}, nil
}

func (*external) Close() {}
