package prefetch

import (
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
		f            solveFlags
		job          submitFlags
		omitSchedule bool
		conn         connection.Flags
	)
	cmd := &cobra.Command{
		Use:   "submit TRACE --cache K --fetch-time F --server HOST:PORT",
		Short: "Solve a trace as a job that outlives this command",
		Long: `Uploads the trace unless the server has it, stores the problem as a job, and prints the job's id.
The result and its schedule come from ioplan jobs wait.`,
		Example: `  id=$(ioplan submit trace.txt --cache 1000 --fetch-time 8 --label study=cache --server localhost:50051)
  ioplan jobs wait "$id" --schedule schedule.csv --server localhost:50051`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			return job.submit(cmd, paths, &f.problem, &conn, func(s *setting) (*pb.Problem, error) {
				request := f.request(cmd, s.instance)
				request.OmitSchedule, request.TimelineBuckets = omitSchedule, results.ReportBuckets
				return &pb.Problem{Kind: &pb.Problem_Solve{Solve: request}}, nil
			})
		},
	}
	f.register(cmd)
	job.register(cmd)
	cmd.Flags().BoolVar(&omitSchedule, "omit-schedule", false, "store the figures only")
	new(results.SolveOutputs).Register(cmd) // So that one list of flags serves both solve and submit.
	for _, name := range []string{"schedule", "perfetto", "report", "json"} {
		cmd.Flags().Lookup(name).Hidden = true
	}
	conn.RegisterRemote(cmd)
	return cmd
}

// submit uploads a trace, submits the problem that build makes for it, and prints the job's id.
func (f *submitFlags) submit(cmd *cobra.Command, paths []string, problem *problemFlags, conn *connection.Flags,
	build func(*setting) (*pb.Problem, error),
) error {
	if !conn.Remote() {
		return connection.ErrNeedsServer
	}
	if _, err := problem.instance.resolve(cmd, anyTrace); err != nil {
		return err
	}
	return conn.Use(func(c *client.Client) error {
		progress := render.StartProgress(cmd)
		defer progress.Stop()
		stored, err := traceflags.Upload(cmd, c, paths, &problem.trace, progress)
		if err != nil {
			return err
		}
		summary := stored.GetTrace().GetSummary()
		s, err := problem.instance.resolve(cmd, traceFacts{summary.GetRequestCount(), summary.GetBlockCount(), summary.GetBlockSize()})
		if err != nil {
			return err
		}
		s.instance.TraceId = stored.GetTrace().GetId()
		if err := problem.nameBlocks(cmd, paths, s.instance, progress); err != nil {
			return err
		}
		request := &pb.SubmitJobRequest{Name: f.name, Labels: map[string]string{}, IdempotencyKey: f.key}
		if maps.Copy(request.Labels, f.labels); s.serviceTime > 0 {
			request.Labels[results.ServiceTimeLabel] = s.serviceTime.String()
		}
		if f.name == "" {
			request.Name = traceflags.Title(paths[:min(len(paths), 1)])
		}
		if request.Problem, err = build(s); err != nil {
			return err
		}
		progress.Set("submitting")
		response, err := c.SubmitJob(cmd.Context(), request)
		if err != nil {
			return err
		}
		progress.Stop()
		render.Notes(cmd.ErrOrStderr(), s.notes, nil)
		for _, name := range []string{"schedule", "perfetto", "report"} {
			if cmd.Flags().Changed(name) {
				fmt.Fprintf(cmd.ErrOrStderr(), "Warning: no file is written now; give --%s to ioplan jobs wait.\n", name)
			}
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), response.GetJob().GetId())
		return err
	})
}

// nameBlocks reads an uploaded trace here too, if a flag names its blocks.
func (f *problemFlags) nameBlocks(cmd *cobra.Command, paths []string, in *pb.Instance, p *render.Progress) error {
	if !f.instance.namesBlocks() {
		return nil
	}
	if len(paths) == 0 || slices.Contains(paths, "-") {
		return errors.New("--disk-map and --initial-cache need the trace in a file when it is submitted; save standard input first")
	}
	t, err := f.trace.Read(cmd, paths, p)
	if err != nil {
		return err
	}
	return f.instance.nameBlocks(in, t)
}
