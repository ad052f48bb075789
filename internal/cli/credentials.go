package cli

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/keyfile"
)

// credentials holds the flags by which a command proves itself to a cluster. All but tls name files.
type credentials struct {
	token, secret, ca, cert, key string
	tls                          bool
	flags                        *pflag.FlagSet
}

func (c *credentials) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&c.token, "token-file", "", "with --addr, present the first token in `FILE`")
	f.StringVar(&c.secret, "secret-file", "", "with --addr, connect as the daemons do, by the cluster's secret in `FILE`")
	f.BoolVar(&c.tls, "tls", false, "with --addr, use TLS and trust the system's authorities")
	f.StringVar(&c.ca, "tls-ca", "", "with --addr, use TLS and trust the authorities in `FILE`")
	f.StringVar(&c.cert, "tls-cert", "", "with --addr, use TLS and present the certificate in `FILE`")
	f.StringVar(&c.key, "tls-key", "", "the key of --tls-cert is in `FILE`")
	c.flags = f
}

func (c *credentials) options() (opts []client.Option, _ error) {
	// A daemon's environment has the secret. A token on the command line is still meant to be used.
	if c.secret != "" && (c.flags.Changed("secret-file") || !c.flags.Changed("token-file") && !c.flags.Changed("tls-cert")) {
		secret, err := keyfile.Read("--secret-file", c.secret)
		return []client.Option{client.WithClusterSecret(secret)}, err
	}
	if c.token != "" {
		tokens, err := keyfile.Tokens("--token-file", c.token)
		if err != nil {
			return nil, err
		}
		opts = append(opts, client.WithToken(tokens[0]))
	}
	if !c.tls && c.ca+c.cert+c.key == "" {
		return opts, nil
	}
	config, err := keyfile.ClientTLS("--tls", c.ca, c.cert, c.key)
	return append(opts, client.WithTLS(config)), err
}
