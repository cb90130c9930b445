// Package prefetch holds the commands that turn a trace into a problem: solve, verify, compare, submit and export-lp, and solvers.
package prefetch

import (
	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/results"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// solveFlags describe a SolveRequest.
type solveFlags struct {
	problem problemFlags
	solver  pb.Solver
	options optionFlags
}

func (f *solveFlags) register(cmd *cobra.Command) {
	f.problem.register(cmd)
	flags.Enum(cmd, &f.solver, "solver", "the algorithm; ioplan solvers lists them (default auto)")
	f.options.register(cmd)
}

func (f *solveFlags) request(cmd *cobra.Command, instance *pb.Instance) *pb.SolveRequest {
	return &pb.SolveRequest{Instance: instance, Solver: f.solver, Options: f.options.options(cmd), CompareWithLru: true}
}

// NewSolve returns the solve command.
func NewSolve() *cobra.Command {
	var (
		f       solveFlags
		outputs results.SolveOutputs
		conn    connection.Flags
	)
	cmd := &cobra.Command{
		Use:   "solve TRACE --cache K --fetch-time F",
		Short: "Find the best prefetching and caching schedule for a trace",
		Long: `Finds when to fetch and what to evict so that the requests stall least, and proves how close that is to the best possible.

Time is counted in requests: serving one takes 1, and a fetch takes F. The trace's format and compression are detected.
A TRACE of "-" is standard input.`,
		Example: `  ioplan solve trace.txt --cache 1000 --fetch-time 8 --schedule schedule.csv
  ioplan solve trace.lis.zst --cache 64MiB --fetch-time 400us --service-time 50us --disks 4 --time-limit 30s
  ioplan gen zipf | ioplan solve - --cache 10% --fetch-time 8 --solver aggressive --json`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			defer outputs.Discard()
			if err := outputs.Create(append([]string{f.problem.instance.diskMap}, paths...)); err != nil {
				return err
			}
			return f.problem.call(cmd, paths, &conn, func(c *client.Client, p *problem, progress *render.Progress) error {
				request := f.request(cmd, p.instance)
				request.OmitSchedule = !outputs.WantSchedule()
				if outputs.ReportPath != "" {
					request.TimelineBuckets = results.ReportBuckets
				}
				onSchedule := outputs.ScheduleWriter(p.origin().Scale())
				response, err := c.Solve(cmd.Context(), request, p.sendTrace(), client.OnProgress(progress.Report),
					client.OnSchedule(func(fetches []*pb.Fetch) error {
						progress.Set("writing the schedule")
						return onSchedule(fetches)
					}))
				if err != nil {
					return err
				}
				progress.Stop()
				return outputs.Finish(cmd, response, p.origin())
			})
		},
	}
	f.register(cmd)
	outputs.Register(cmd)
	conn.Register(cmd)
	return cmd
}
