// Package cli is the root of the command line. Each group of commands is a package below it, listed in commandGroups.
// The packages flags, render, connection, traceflags and results hold what the groups share.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/private"
	"github.com/ioplan/ioplan/internal/cli/render"
)

const (
	exitFailure     = 1
	exitInterrupted = 130
)

// Run runs the command that the process was started with, and returns its exit status.
func Run(version string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second Ctrl-C kills the process at once.
	cmd, err := NewRoot(version).ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		fmt.Fprintln(os.Stderr, "ioplan: interrupted")
		return exitInterrupted
	case !errors.Is(err, render.ErrReported):
		fmt.Fprintln(os.Stderr, "ioplan:", render.Explain(cmd, err))
	}
	return exitFailure
}

// NewRoot returns the whole tree of commands. An empty version stands for the one that Go recorded in the build.
func NewRoot(version string) *cobra.Command {
	root := &cobra.Command{
		Use:   "ioplan",
		Short: "Optimal prefetching and caching for a known sequence of block requests",
		Long: `Given a block trace, a cache size, a fetch time and a disk layout, ioplan says what to prefetch and evict, when,
and proves how close that is to the best possible. It also sizes buffers, designs buddy tables and estimates CAFS times.

Commands work alone, or against a server with --server.`,
		Example: `  ioplan solve trace.txt --cache 1000 --fetch-time 8
  ioplan compare trace.txt --cache 1%,5%,20% --fetch-time 8 --disks 4 --report report.html
  ioplan serve --data-dir ioplan-data`,
		Version:       versionText(version),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	for _, group := range commandGroups() {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	root.AddCommand(newVersionCommand(version), private.NewServe())
	flags.ReadAlike(root)
	flags.ShowHeadings(root)
	return root
}
