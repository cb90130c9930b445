package prefetch

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/results"
	"github.com/ioplan/ioplan/internal/present/schedulefile"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

type verifyFlags struct {
	problem    problemFlags
	schedule   string
	extraSlots int32
	json       bool
	conn       connection.Flags
}

// NewVerify returns the verify command.
func NewVerify() *cobra.Command {
	var f verifyFlags
	cmd := &cobra.Command{
		Use:   "verify TRACE --cache K --fetch-time F --schedule FILE",
		Short: "Replay a schedule, and report its cost or the rule that it breaks",
		Long: `Replays a schedule against a trace. The schedule is CSV with the columns start, block and evict (empty for a free slot),
and optionally disk, with a row for each fetch in start order. The exit status is 1 if the schedule is faulty.`,
		Example: `  ioplan solve trace.txt --cache 1000 --fetch-time 8 --schedule schedule.csv
  ioplan verify trace.txt --cache 1000 --fetch-time 8 --schedule schedule.csv`,
		RunE: f.run,
	}
	f.problem.register(cmd)
	cmd.Flags().StringVar(&f.schedule, "schedule", "", "the schedule's CSV `FILE` (default: the last argument)")
	cmd.Flags().Int32Var(&f.extraSlots, "max-extra-slots", 0, "allow `N` slots past the cache size")
	flags.JSON(cmd, &f.json)
	f.conn.Register(cmd)
	return cmd
}

func (f *verifyFlags) run(cmd *cobra.Command, paths []string) error {
	if f.schedule == "" {
		if len(paths) < 2 {
			return errors.New("no schedule is given; name its file with --schedule")
		}
		f.schedule, paths = paths[len(paths)-1], paths[:len(paths)-1]
	}
	file, err := os.Open(f.schedule)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	return f.problem.call(cmd, paths, &f.conn, func(c *client.Client, p *problem, progress *render.Progress) error {
		progress.Set("replaying the schedule")
		r, err := c.Verify(cmd.Context(), &pb.VerifyRequest{Instance: p.instance, MaxExtraSlots: f.extraSlots},
			p.sendTrace(), client.WithChunks(schedulefile.Read(f.schedule, file, p.trace.Names != nil)))
		if err != nil {
			return err
		}
		progress.Stop()
		if f.json {
			err = render.JSON(cmd.OutOrStdout(), r)
		} else {
			err = results.PrintVerify(cmd.OutOrStdout(), r, p.serviceTime)
		}
		if err == nil && !r.GetValid() {
			return render.ErrReported
		}
		return err
	})
}
