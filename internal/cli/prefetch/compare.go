package prefetch

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/results"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/outfile"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
)

// compareFlags describe a CompareRequest.
type compareFlags struct {
	problem     problemFlags
	solvers     []string
	stallTarget int64
	options     optionFlags
}

func (f *compareFlags) register(cmd *cobra.Command) {
	f.problem.instance.lists = true
	f.problem.register(cmd)
	cmd.Flags().StringSliceVar(&f.solvers, "solver", nil, "the `SOLVERS` (default auto,aggressive,conservative,belady,lru)")
	flags.Complete(cmd, "solver", names.All[pb.Solver]())
	cmd.Flags().Int64Var(&f.stallTarget, "stall-target", 0, "also find the least cache with which each solver stalls at most `TIME` units")
	f.options.register(cmd)
	cmd.Flags().SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		if name == "solvers" {
			name = "solver"
		}
		return pflag.NormalizedName(name)
	})
}

func (f *compareFlags) request(cmd *cobra.Command, s *setting, timelines bool) (*pb.CompareRequest, error) {
	request := &pb.CompareRequest{Instance: s.instance, DiskCounts: s.diskCounts, Options: f.options.options(cmd)}
	for _, size := range s.cacheSizes {
		if !slices.Contains(request.GetCacheSizes(), size) { // Two shares of a small trace can come to the same size.
			request.CacheSizes = append(request.CacheSizes, size)
		}
	}
	for _, name := range f.solvers {
		id, err := names.Parse[pb.Solver](name)
		if err != nil {
			return nil, solver.Invalid("--solver", name, "%v", err)
		}
		request.Solvers = append(request.Solvers, id)
	}
	if cmd.Flags().Changed("stall-target") {
		request.StallTarget = &f.stallTarget
	}
	if timelines {
		request.TimelineBuckets = results.ReportBuckets
	}
	return request, nil
}

// NewCompare returns the compare command.
func NewCompare() *cobra.Command {
	var (
		f             compareFlags
		asJSON, asCSV bool
		reportPath    string
		submit        bool
		job           submitFlags
		conn          connection.Flags
	)
	cmd := &cobra.Command{
		Use:   "compare TRACE --cache K1,K2,... --fetch-time F",
		Short: "Compare solvers, cache sizes and disk counts on a trace",
		Long: `Runs each solver at each cache size and disk count, to show how much there is to gain and from what: a better
prefetcher, more cache or more disks. A row may take 10s unless --time-limit says otherwise; on one disk, auto and exact
run to the optimum. A solver that fails costs only its own row.`,
		Example: `  ioplan compare trace.txt --cache 1%,5%,20% --fetch-time 8 --disks 1,4 --report report.html
  ioplan compare trace.txt --cache 1000 --fetch-time 8 --solver exact,forestall,lru --csv
  ioplan compare trace.txt --stall-target 50000 --fetch-time 8`,
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			if submit {
				return job.submit(cmd, paths, &f.problem, &conn, func(s *setting) (*pb.Problem, error) {
					request, err := f.request(cmd, s, true)
					return &pb.Problem{Kind: &pb.Problem_Compare{Compare: request}}, err
				})
			}
			if job.name != "" || job.key != "" || len(job.labels) > 0 {
				return errors.New("--name, --label and --idempotency-key describe a job; add --submit")
			}
			var page *outfile.File
			if reportPath != "" {
				if page, err = outfile.Create(reportPath, paths...); err != nil {
					return err
				}
				defer page.Discard()
			}
			return f.problem.call(cmd, paths, &conn, func(c *client.Client, p *problem, progress *render.Progress) error {
				request, err := f.request(cmd, p.setting, page != nil)
				if err != nil {
					return err
				}
				response, err := c.Compare(cmd.Context(), request, p.sendTrace(), client.OnProgress(progress.Report))
				if err != nil {
					return err
				}
				progress.Stop()
				return results.FinishCompare(cmd, response, p.origin(), page, asJSON, asCSV)
			})
		},
	}
	f.register(cmd)
	results.ReportFlag(cmd, &reportPath)
	flags.JSON(cmd, &asJSON)
	flags.CSV(cmd, &asCSV)
	cmd.Flags().BoolVar(&submit, "submit", false, "store the comparison as a job on --server, and print its id")
	job.register(cmd)
	cmd.MarkFlagsMutuallyExclusive("submit", "report")
	cmd.MarkFlagsMutuallyExclusive("submit", "csv")
	conn.Register(cmd)
	return cmd
}
