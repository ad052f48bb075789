package services

import (
	"cmp"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/services/internal/gossip"
)

// Config configures a process.
type Config struct {
	// Role is "shuffle", "reneg", "store", "query" or "all".
	Role string
	// Listen is the HOST:PORT for gRPC. Gossip uses TCP and UDP on the port 50
	// above, and a reneg daemon with Peers TCP on the port 75 above. Port 0 picks free ones.
	Listen string
	// Advertise is the host by which other daemons reach this one. By default it
	// is that of Listen or, if that is a wildcard, the machine's name.
	Advertise string
	// Join lists the Listen addresses of other daemons. They need not be up yet.
	Join []string
	// Cluster keeps apart clusters whose addresses may be reused; "" means "sluice".
	Cluster string
	// Data is the directory of a store's files and of a reneg daemon's catalog.
	Data string
	// HTTP is the HOST:PORT for /metrics, /ready and /live; "" serves none.
	HTTP string
	// Page, if set, makes what serves / and /ui/ at HTTP, given the address to which gRPC is bound.
	Page func(addr string) http.Handler
	// Log defaults to slog.Default.
	Log *slog.Logger

	Credentials Credentials
	// Insecure allows addresses other than loopback without credentials.
	Insecure bool
	// MaxStreams is the number of clients' streams that the daemon serves at once; 0 means 4096.
	MaxStreams int

	// Zone names the stores that may fail together with this one, such as a rack.
	Zone string
	// Memory is a store's budget in bytes for rows being written; 0 means 256 MiB.
	Memory int64
	// WriteRate limits the bytes a second that a store writes; 0 is no limit.
	WriteRate int64

	// CompactHot, unless it is 0, makes a query daemon have the ranges that its
	// queries hit most compacted, at so many bytes a second.
	CompactHot int64

	// Catalog is "dir" or "etcd". By default it is etcd if Peers or Etcd is set,
	// else whichever Data already holds, else etcd for "reneg" and dir for "all".
	Catalog string
	// Peers lists the Listen addresses of all reneg daemons that embed etcd together, this one included.
	Peers []string
	// Etcd is used instead of an embedded one if it has endpoints.
	Etcd Etcd
	// Replicas is the default number of copies; 0 means two where there are two stores.
	Replicas int
	// RebuildAfter is how long a store may be away before its copies are rebuilt; 0 means a minute.
	RebuildAfter time.Duration
	// DeadAfter is how long a daemon may be silent, if that is to be more than about
	// three seconds. All daemons need the same.
	DeadAfter time.Duration
	// Ack is how new tables acknowledge writes: "last-write", which "" means too, or "last-flush".
	Ack string
}

// Credentials names files, all optional. docs/security.md says what each gives.
type Credentials struct {
	// SecretFile has the cluster's secret. TokenFile and ReadTokenFile have one token a line.
	SecretFile, TokenFile, ReadTokenFile string
	// Cert and Key are shown to clients, whose own certificates ClientCA vouches for. All are PEM.
	Cert, Key, ClientCA string
}

// Etcd is the user's own etcd.
type Etcd struct {
	Endpoints []string
	// Prefix begins all keys; "" means /sluice/CLUSTER.
	Prefix string
	// CA, Cert and Key name PEM files.
	CA, Cert, Key      string
	User, PasswordFile string
}

// The values of Config.Ack.
const lastWrite, lastFlush = "last-write", "last-flush"

var allRoles = []string{cluster.Shuffle, cluster.Reneg, cluster.Store, cluster.Query}

func (c *Config) roles() []string {
	if c.Role == "all" {
		return allRoles
	}
	return []string{c.Role}
}

func (c *Config) has(role string) bool { return slices.Contains(c.roles(), role) }

var plainName = regexp.MustCompile(`^[A-Za-z0-9._/-]*$`)

// settle checks c and fills in its defaults.
func (c *Config) settle() error {
	c.Log, c.Cluster, c.MaxStreams = cmp.Or(c.Log, slog.Default()), cmp.Or(c.Cluster, "sluice"), cmp.Or(c.MaxStreams, 4096)
	switch {
	case c.Role != "all" && !slices.Contains(allRoles, c.Role):
		return fault.Invalid.Errorf("there is no role %q; the roles are %s and all", c.Role, strings.Join(allRoles, ", "))
	case len(c.Zone) > gossip.MaxZone || !plainName.MatchString(c.Zone):
		return fault.Invalid.Errorf("a zone is up to %d letters, digits, '.', '_', '/' or '-'", gossip.MaxZone)
	case len(c.Cluster) > 255:
		return fault.Invalid.Errorf("a cluster's name has at most 255 bytes")
	case c.MaxStreams < 0, c.Replicas < 0, c.RebuildAfter < 0:
		return fault.Invalid.Errorf("--max-streams, --replicas and --rebuild-after cannot be negative")
	case c.Ack != "" && c.Ack != lastWrite && c.Ack != lastFlush:
		return fault.Invalid.Errorf("--ack is %s or %s, not %q", lastWrite, lastFlush, c.Ack)
	}
	c.Join = slices.Concat(c.Join, c.Peers)
	for _, seed := range c.Join {
		if _, err := gossip.AddrOf(seed); err != nil {
			return err
		}
	}
	if !c.has(cluster.Reneg) {
		c.Peers = nil
		return nil
	}
	return c.settleCatalog()
}

func (c *Config) settleCatalog() error {
	external, shared := len(c.Etcd.Endpoints) > 0, len(c.Etcd.Endpoints)+len(c.Peers) > 0
	switch e := c.Etcd; {
	case c.Catalog != "" && c.Catalog != "dir" && c.Catalog != "etcd":
		return fault.Invalid.Errorf("--catalog is dir or etcd, not %q", c.Catalog)
	case c.Catalog == "dir" && shared:
		return fault.Invalid.Errorf("--catalog dir is for a single reneg daemon, without --peers or --etcd")
	case external && len(c.Peers) > 0:
		return fault.Invalid.Errorf("--peers embeds etcd and --etcd uses your own; give one of them")
	case !external && e.Prefix+e.CA+e.Cert+e.Key+e.User+e.PasswordFile != "":
		return fault.Invalid.Errorf("the --etcd-* flags need --etcd")
	case len(c.Peers) > 0 && len(c.Peers)%2 == 0:
		return fault.Invalid.Errorf("--peers lists %d reneg daemons, which survive no more failures than %d; list one or three, this one included", len(c.Peers), len(c.Peers)-1)
	case len(slices.Compact(slices.Sorted(slices.Values(c.Peers)))) < len(c.Peers):
		return fault.Invalid.Errorf("--peers lists an address twice")
	case c.Catalog != "":
	case !shared && c.holds(catalog.DirName) && c.holds(catalog.EtcdDirName):
		// Whichever was guessed, the other's epochs would seem lost.
		return fault.Invalid.Errorf("%s holds two catalogs, %s and %s; choose one with --catalog dir or --catalog etcd", c.Data, catalog.DirName, catalog.EtcdDirName)
	case !shared && (c.holds(catalog.DirName) || c.Role == "all" && !c.holds(catalog.EtcdDirName)):
		c.Catalog = "dir"
	default:
		c.Catalog = "etcd"
	}
	if len(c.Peers) == 1 {
		c.Peers = nil
	}
	c.Etcd.Prefix = cmp.Or(c.Etcd.Prefix, "/sluice/"+c.Cluster)
	return nil
}

func (c *Config) holds(name string) bool {
	_, err := os.Stat(filepath.Join(c.Data, name))
	return err == nil
}
