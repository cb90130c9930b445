// Package jobs holds the commands that work on what a server stores: jobs and traces.
package jobs

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/results"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
)

// jobSelector picks jobs by their labels.
type jobSelector struct {
	batch  string
	labels map[string]string
}

func (s *jobSelector) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.batch, "batch", "", "take the jobs of the batch with this `ID`")
	flags.Label(cmd, &s.labels, "take the jobs with a label")
}

func (s *jobSelector) list(cmd *cobra.Command, c *client.Client, states []pb.JobState) (jobs []*pb.Job, _ error) {
	request := &pb.ListJobsRequest{States: states, Labels: map[string]string{}, PageSize: 400}
	maps.Copy(request.Labels, s.labels)
	if s.batch != "" {
		request.Labels[results.BatchLabel] = s.batch
	}
	for job, err := range c.ListJobs(cmd.Context(), request) {
		if err != nil {
			return nil, err
		}
		jobs = append(jobs, job)
	}
	return jobs, nil
}

// given reports whether a flag selects jobs.
func (s *jobSelector) given() bool { return s.batch != "" || len(s.labels) > 0 }

// ids returns the jobs named as arguments, or else those that the flags select.
func (s *jobSelector) ids(cmd *cobra.Command, c *client.Client, args []string) ([]string, error) {
	if s.given() == (len(args) > 0) {
		return nil, fmt.Errorf("give either the ids of jobs, or --batch or --label; see %s --help", cmd.CommandPath())
	}
	if len(args) > 0 {
		return args, nil
	}
	jobs, err := s.list(cmd, c, nil)
	if err == nil && len(jobs) == 0 {
		err = errors.New("no job has that batch id or those labels; ioplan jobs list shows them all")
	}
	for _, job := range jobs {
		args = append(args, job.GetId())
	}
	return args, err
}

// NewJobs returns the jobs command.
func NewJobs() *cobra.Command {
	cmd := &cobra.Command{Use: "jobs", Short: "List, get, wait for, cancel and delete a server's jobs"}
	cmd.AddCommand(newJobsListCommand(), newJobsWaitCommand(),
		connection.RemoteCommand(&cobra.Command{
			Use: "get ID", Short: "Show a job's state", Args: cobra.ExactArgs(1), Example: `  ioplan jobs get "$id" --server localhost:50051`,
		}, getJob),
		newJobsActionCommand("cancel", "End jobs that are queued or running", func(cmd *cobra.Command, c *client.Client, id string) (proto.Message, string, error) {
			job, err := c.CancelJob(cmd.Context(), id)
			return &pb.CancelJobResponse{Job: job}, names.Of(job.GetState()), err
		}),
		newJobsActionCommand("delete", "Delete jobs that have ended, with their results", func(cmd *cobra.Command, c *client.Client, id string) (proto.Message, string, error) {
			return &pb.DeleteJobResponse{}, "deleted", c.DeleteJob(cmd.Context(), id)
		}),
	)
	return cmd
}

func newJobsActionCommand(verb, short string, act func(*cobra.Command, *client.Client, string) (proto.Message, string, error)) *cobra.Command {
	var selector jobSelector
	cmd := &cobra.Command{
		Use: verb + " ID...", Short: short,
		Example: fmt.Sprintf("  ioplan jobs %[1]s \"$id\" --server localhost:50051\n  ioplan jobs %[1]s --label study=cache --server localhost:50051", verb),
	}
	selector.register(cmd)
	return connection.RemoteCommand(cmd, func(cmd *cobra.Command, c *client.Client, args []string, asJSON bool) error {
		ids, err := selector.ids(cmd, c, args)
		if err != nil {
			return err
		}
		return eachID(cmd, ids, asJSON, func(id string) (proto.Message, string, error) { return act(cmd, c, id) })
	})
}

// eachID acts on each id and prints the outcome. A failure does not stop the rest.
func eachID(cmd *cobra.Command, ids []string, asJSON bool, act func(id string) (response proto.Message, word string, _ error)) (failed error) {
	for _, id := range ids {
		response, word, err := act(id)
		switch {
		case cmd.Context().Err() != nil:
			return cmd.Context().Err()
		case err != nil:
			fmt.Fprintln(cmd.ErrOrStderr(), "ioplan:", render.Explain(cmd, err))
			failed = render.ErrReported
		case asJSON:
			if err := render.JSONLine(cmd.OutOrStdout(), response); err != nil {
				return err
			}
		default:
			fmt.Fprintln(cmd.OutOrStdout(), id, word)
		}
	}
	return failed
}

func newJobsListCommand() *cobra.Command {
	var (
		selector   jobSelector
		stateNames []string
	)
	cmd := &cobra.Command{
		Use: "list", Short: "List jobs, oldest first", Args: cobra.NoArgs,
		Example: "  ioplan jobs list --state queued,running --label study=cache --server localhost:50051",
	}
	selector.register(cmd)
	cmd.Flags().StringSliceVar(&stateNames, "state", nil, "take the jobs in these `STATES`: "+strings.Join(names.All[pb.JobState](), ", "))
	flags.Complete(cmd, "state", names.All[pb.JobState]())
	return connection.RemoteCommand(cmd, func(cmd *cobra.Command, c *client.Client, _ []string, asJSON bool) error {
		var states []pb.JobState
		for _, name := range stateNames {
			state, err := names.Parse[pb.JobState](name)
			if err != nil {
				return solver.Invalid("--state", name, "%v", err)
			}
			states = append(states, state)
		}
		jobs, err := selector.list(cmd, c, states)
		if err != nil {
			return err
		}
		if asJSON {
			return render.JSON(cmd.OutOrStdout(), &pb.ListJobsResponse{Jobs: jobs})
		}
		t := render.NewTable(cmd.OutOrStdout())
		t.Row("Id", "Name", "Kind", "State", "Submitted", "Labels")
		for _, job := range jobs {
			t.Row(job.GetId(), render.Printable(job.GetName()), job.GetKind(), names.Of(job.GetState()), timestampText(job.GetCreateTime()), labelsText(job))
		}
		return t.Flush()
	})
}

func getJob(cmd *cobra.Command, c *client.Client, ids []string, asJSON bool) error {
	response, err := c.GetJob(cmd.Context(), ids[0])
	if err != nil {
		return err
	}
	if asJSON {
		return render.JSON(cmd.OutOrStdout(), response)
	}
	job, t := response.GetJob(), render.NewTable(cmd.OutOrStdout())
	needs := "a memory budget of " + units.FormatBytes(job.GetNeedsMemoryBytes())
	if job.GetNeedsClp() {
		needs += ", and CLP"
	}
	for _, line := range [][2]string{
		{"Id", job.GetId()}, {"Name", render.Printable(job.GetName())}, {"Labels", labelsText(job)}, {"Kind", job.GetKind()}, {"Trace", job.GetTraceId()},
		{"Needs", needs}, {"State", names.Of(job.GetState())}, {"Progress", job.GetProgress().GetPhase()},
		{"Failure", job.GetFailure().GetMessage()}, {"Attempts", fmt.Sprint(job.GetAttempts())}, {"Worker", job.GetWorker()},
		{"Submitted", timestampText(job.GetCreateTime())}, {"Started", timestampText(job.GetStartTime())},
		{"Ended", timestampText(job.GetEndTime())}, {"Expires", timestampText(job.GetExpireTime())},
	} {
		if line[1] != "" {
			t.Row(line[0], line[1])
		}
	}
	return t.Flush()
}

func labelsText(job *pb.Job) string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(job.GetLabels())) {
		pairs = append(pairs, render.Printable(key)+"="+render.Printable(job.GetLabels()[key]))
	}
	return strings.Join(pairs, ",")
}

func timestampText(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Local().Format(time.DateTime)
}
