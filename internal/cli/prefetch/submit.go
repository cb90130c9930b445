package prefetch

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/results"
	"github.com/ioplan/ioplan/internal/cli/traceflags"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// submitFlags describe a job, apart from its problem.
type submitFlags struct {
	name, key string
	labels    map[string]string
}

func (f *submitFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.name, "name", "", "the job's `NAME` (default: the trace's)")
	flags.Label(cmd, &f.labels, "give the job a label")
	cmd.Flags().StringVar(&f.key, "idempotency-key", "", "a `KEY` that makes a repeated submission return the same job")
}

// NewSubmit returns the submit command.
func NewSubmit() *cobra.Command {
	var (
		f            SolveFlags
		job          submitFlags
		omitSchedule bool
		conn         connection.Flags
	)
	cmd := &cobra.Command{
		Use:   "submit TRACE --cache SIZE (--fetch-time F | --bandwidth RATE) --server HOST:PORT",
		Short: "Solve a trace as a job that outlives this command",
		Long: `Uploads the trace unless the server has it, stores the problem as a job, and prints the job's id.
TRACE may also be the id of a stored trace. The result and its schedule come from ioplan jobs wait.`,
		Example: `  id=$(ioplan submit trace.txt --cache 1000 --fetch-time 8 --label study=cache --server localhost:50051)
  ioplan jobs wait "$id" --schedule schedule.csv --server localhost:50051`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			return job.submit(cmd, paths, &f.problem, &conn, func(s *setting) (*pb.Problem, error) {
				request, err := f.request(cmd, s.instance)
				request.OmitSchedule, request.TimelineBuckets = omitSchedule, results.ReportBuckets
				return &pb.Problem{Kind: &pb.Problem_Solve{Solve: request}}, err
			})
		},
	}
	f.Register(cmd)
	job.register(cmd)
	cmd.Flags().BoolVar(&omitSchedule, "omit-schedule", false, "store the figures only")
	new(results.SolveOutputs).Register(cmd) // So that one list of flags serves both solve and submit.
	for _, name := range []string{"schedule", "perfetto", "report", "json"} {
		cmd.Flags().Lookup(name).Hidden = true
	}
	conn.RegisterRemote(cmd)
	return cmd
}

// submit uploads a trace unless it is named by its id, submits the problem that build makes for it, and prints the job's id.
func (f *submitFlags) submit(cmd *cobra.Command, paths []string, source *problemFlags, conn *connection.Flags,
	build func(*setting) (*pb.Problem, error),
) error {
	if !conn.Remote() {
		return connection.ErrNeedsServer
	}
	if err := source.check(cmd); err != nil {
		return err
	}
	return conn.Use(func(c *client.Client) error {
		progress := render.StartProgress(cmd)
		defer progress.Stop()
		p, err := source.store(cmd, c, paths, progress)
		if err != nil {
			return err
		}
		request := &pb.SubmitJobRequest{Name: cmp.Or(f.name, p.title), Labels: map[string]string{}, IdempotencyKey: f.key}
		if maps.Copy(request.Labels, f.labels); p.serviceTime > 0 {
			request.Labels[results.ServiceTimeLabel] = p.serviceTime.String()
		}
		if len(p.rounded) > 0 {
			request.Labels[results.RoundedFetchLabel] = p.rounded[0].duration.String()
		}
		if request.Problem, err = build(p.setting); err != nil {
			return err
		}
		progress.Set("submitting")
		response, err := c.SubmitJob(cmd.Context(), request)
		if err != nil {
			return err
		}
		progress.Stop()
		for _, name := range []string{"schedule", "perfetto", "report"} {
			if cmd.Flags().Changed(name) {
				p.warnings = append(p.warnings, "no file is written now; give --"+name+" to ioplan jobs wait")
			}
		}
		render.Notes(cmd.ErrOrStderr(), p.notes, append(p.warnings, conn.Warnings()...))
		_, err = fmt.Fprintln(cmd.OutOrStdout(), response.GetJob().GetId())
		return err
	})
}

// store returns the problem with its trace on the server. The trace is read here too if a flag names its blocks.
func (f *problemFlags) store(cmd *cobra.Command, c *client.Client, paths []string, progress *render.Progress) (*problem, error) {
	if isStored(paths) {
		return f.lookUp(cmd, c, paths[0])
	}
	if f.instance.blocks.given() && (len(paths) == 0 || slices.Contains(paths, "-")) {
		return nil, errors.New("--disk-map and --initial-cache need the trace in a file when it is submitted; save standard input first")
	}
	uploaded, err := traceflags.Upload(cmd, c, paths, &f.trace, progress)
	if err != nil {
		return nil, err
	}
	summary := uploaded.GetTrace().GetSummary()
	p, err := f.describe(cmd, traceflags.Title(paths[:min(len(paths), 1)]), summary)
	if err != nil {
		return nil, err
	}
	p.warnOfRounding(cmd)
	p.instance.TraceId, p.warnings = uploaded.GetTrace().GetId(), slices.Concat(summary.GetWarnings(), p.warnings)
	if !f.instance.blocks.given() {
		return p, nil
	}
	t, err := f.trace.Read(cmd, paths, progress)
	if err != nil {
		return nil, err
	}
	return p, f.instance.blocks.apply(p.setting, t)
}
