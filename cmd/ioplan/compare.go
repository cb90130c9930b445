package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/outfile"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/present/report"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
)

func init() { commands = append(commands, newCompareCommand) }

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
	completeFlag(cmd, "solver", names.All[pb.Solver]())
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
		request.TimelineBuckets = reportBuckets
	}
	return request, nil
}

func newCompareCommand() *cobra.Command {
	var (
		flags         compareFlags
		asJSON, asCSV bool
		reportPath    string
		submit        bool
		job           submitFlags
		conn          connectFlags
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
				return job.submit(cmd, paths, &flags.problem, &conn, func(s *setting) (*pb.Problem, error) {
					request, err := flags.request(cmd, s, true)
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
			return flags.problem.call(cmd, paths, &conn, func(c *client.Client, p *problem, progress *progress) error {
				request, err := flags.request(cmd, p.setting, page != nil)
				if err != nil {
					return err
				}
				response, err := c.Compare(cmd.Context(), request, p.sendTrace(), client.OnProgress(progress.report))
				if err != nil {
					return err
				}
				progress.stop()
				return finishCompare(cmd, response, p.origin(), page, asJSON, asCSV)
			})
		},
	}
	flags.register(cmd)
	reportFlag(cmd, &reportPath)
	jsonFlag(cmd, &asJSON)
	csvFlag(cmd, &asCSV)
	cmd.Flags().BoolVar(&submit, "submit", false, "store the comparison as a job on --server, and print its id")
	job.register(cmd)
	cmd.MarkFlagsMutuallyExclusive("submit", "report")
	cmd.MarkFlagsMutuallyExclusive("submit", "csv")
	conn.register(cmd)
	return cmd
}

// finishCompare writes the report if there is a file for it, and prints the comparison.
func finishCompare(cmd *cobra.Command, response *pb.CompareResponse, from origin, page *outfile.File, asJSON, asCSV bool) error {
	if page != nil {
		if err := writeReport(page, response, from); err != nil {
			return err
		}
		if err := page.Commit(); err != nil {
			return err
		}
	}
	if !asJSON && !asCSV {
		return printCompare(cmd, response, from)
	}
	printNotes(cmd.ErrOrStderr(), from.notes, response.GetWarnings())
	if asCSV {
		return report.WriteCSV(cmd.OutOrStdout(), response)
	}
	for _, row := range response.GetRows() {
		dropTimeline(row.GetResult())
	}
	return printJSON(cmd.OutOrStdout(), response)
}

// printCompare prints a comparison for people.
func printCompare(cmd *cobra.Command, c *pb.CompareResponse, from origin) error {
	w := cmd.OutOrStdout()
	fmt.Fprintf(w, "%s: %s to %s, fetch time %d\n\n",
		from.title, phrase.Count(c.GetRequestCount(), "request"), phrase.Count(c.GetBlockCount(), "block"), c.GetFetchTime())
	if header, rows := report.Table(c); len(rows) > 0 {
		t := newTable(w)
		for _, cells := range append([][]string{header}, rows...) {
			t.row(strings.Join(cells, "\t"))
		}
		if err := t.Flush(); err != nil {
			return err
		}
		fmt.Fprintln(w)
	}
	for _, finding := range phrase.Findings(c) {
		fmt.Fprintln(w, finding)
	}
	printNotes(w, from.notes, c.GetWarnings())
	return nil
}
