// Sluice range-indexes simulation output into Parquet while it is being written.
package main

import (
	"os"

	"github.com/sluicedb/sluice/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
