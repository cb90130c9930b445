// Command ioplan plans prefetching and caching, sizes buffers, and serves both over gRPC.
package main

import (
	"os"

	"github.com/ioplan/ioplan/internal/cli"
)

// version is set by `make dist`.
var version string

func main() { os.Exit(cli.Run(version)) }
