package serve

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ioplan/ioplan/internal/cli/flags"
)

type workerFlags struct {
	nodeFlags
	health string
}

// NewWorker returns the worker command.
func NewWorker() *cobra.Command {
	var f workerFlags
	cmd := &cobra.Command{
		Use:     "worker",
		Short:   "Run jobs from a NATS cluster",
		Long:    "Run the jobs that servers on the same NATS cluster accept. A flag overrides its environment variable.",
		Example: "  ioplan worker --nats nats://queue.example:4222 --workers 16 --memory 48GiB",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags.AddSettings(cmd, func(set *pflag.FlagSet) {
		f.define(set)
		set.StringVar(&f.health, "health-listen", "", "answer gRPC health checks, and nothing else, at `HOST:PORT`")
	})
	f.group(cmd)
	flags.Heading(cmd, "Monitoring", "health-listen")
	return cmd
}

func (f *workerFlags) run(cmd *cobra.Command) error {
	if f.store.NATSURL == "" {
		return errors.New("a worker needs the cluster that its servers use; give --nats URL or IOPLAN_NATS")
	}
	n, err := f.start(cmd)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	if f.health != "" {
		stopHealth, err := n.serveHealth(ctx, f.health)
		if err != nil {
			return n.stop(err, nil)
		}
		defer stopHealth()
	}
	n.work(ctx) // SIGHUP has nothing to reload here: the files for NATS are read at each connection.
	n.logger.Info("working", "workers", n.engine.Load().Workers, "memory", n.engine.Load().Memory)
	<-ctx.Done()
	return n.stop(nil, nil)
}
