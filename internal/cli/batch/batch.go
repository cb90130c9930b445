// Package batch holds the command that solves a file of problems.
package batch

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/results"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

type batchFlags struct {
	submit, json, csv bool
	labels            map[string]string
	conn              connection.Flags
}

// NewBatch returns the batch command.
func NewBatch() *cobra.Command {
	var f batchFlags
	cmd := &cobra.Command{
		Use:   "batch PROBLEMS.jsonl",
		Short: "Solve a file of problems, now or as jobs",
		Long: `Each line is a named problem in protobuf JSON, such as

  {"name": "a", "problem": {"solve": {"instance": {"requests": [1, 2, 1], "cache_size": 1, "fetch_time": 4}}}}

An instance with disks is in real units, and may name a workload that ioplan traces upload has stored as its trace_id.
It prints a line of JSON for each as it is solved, or CSV at the end. With --submit it stores them as jobs and prints the
batch's id, for ioplan jobs wait --batch. An invalid problem fails alone, and makes the exit status 1.`,
		Example: `  ioplan batch problems.jsonl --csv
  batch=$(ioplan batch problems.jsonl --submit --server localhost:50051)`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if f.submit && !f.conn.Remote() {
				return connection.ErrNeedsServer
			}
			if len(f.labels) > 0 && !f.submit {
				render.Notes(cmd.ErrOrStderr(), nil, []string{"--label has no effect without --submit"})
			}
			render.Notes(cmd.ErrOrStderr(), nil, f.conn.Warnings())
			file, err := readProblems(cmd, paths)
			if err != nil {
				return err
			}
			return f.conn.Use(func(c *client.Client) error {
				if f.submit {
					return f.submitAll(cmd, c, file)
				}
				return f.runAll(cmd, c, file)
			})
		},
	}
	cmd.Flags().BoolVar(&f.submit, "submit", false, "store the problems as jobs on --server, and print the batch's id")
	flags.Label(cmd, &f.labels, "with --submit, give every job a label")
	cmd.Flags().BoolVar(&f.json, "json", false, "print a line of protobuf JSON for each problem (the default without --submit)")
	flags.CSV(cmd, &f.csv)
	cmd.MarkFlagsMutuallyExclusive("submit", "csv")
	render.ProgressFlag(cmd)
	f.conn.Register(cmd)
	return cmd
}

func (f *batchFlags) runAll(cmd *cobra.Command, c *client.Client, file *problemFile) error {
	progress := render.StartProgress(cmd)
	defer progress.Stop()
	done := 0
	show := func(place int) error {
		done++
		progress.Set("%d of %d problems done", done, len(file.outcomes))
		if o := file.outcomes[place]; !f.csv {
			file.outcomes[place].Answer = nil
			return render.JSONLine(cmd.OutOrStdout(), &pb.RunBatchResponse{Name: o.Name, Index: int64(place), Answer: o.Answer, Failure: o.Failure})
		}
		return nil
	}
	for place, o := range file.outcomes {
		if o.Failure != nil {
			if err := show(place); err != nil {
				return err
			}
		}
	}
	var requests []*pb.RunBatchRequest
	for _, item := range file.items {
		if solve := item.GetProblem().GetSolve(); solve != nil && f.csv {
			solve.OmitSchedule = true
		}
		requests = append(requests, &pb.RunBatchRequest{Name: item.GetName(), Problem: item.GetProblem()})
	}
	for reply, err := range c.RunBatch(cmd.Context(), slices.Values(requests)) {
		if err != nil {
			return err
		}
		place := file.places[reply.GetIndex()]
		file.outcomes[place].Answer, file.outcomes[place].Failure = reply.GetAnswer(), reply.GetFailure()
		if err := show(place); err != nil {
			return err
		}
	}
	progress.Stop()
	return results.FinishOutcomes(cmd, file.outcomes, f.csv)
}

func (f *batchFlags) submitAll(cmd *cobra.Command, c *client.Client, file *problemFile) error {
	id := cmp.Or(f.labels[results.BatchLabel], strings.ToLower(rand.Text()[:16]))
	for _, item := range file.items {
		labels := map[string]string{}
		maps.Copy(labels, f.labels)
		maps.Copy(labels, item.GetLabels())
		labels[results.BatchLabel], item.Labels = id, labels
	}
	if !f.json { // First, so that the jobs can be found even if the submission breaks off.
		fmt.Fprintln(cmd.OutOrStdout(), id)
	}
	for reply, err := range c.SubmitBatch(cmd.Context(), slices.Values(file.items)) {
		if err != nil {
			return err
		}
		reply.Index = int64(file.places[reply.GetIndex()])
		file.outcomes[reply.GetIndex()].Failure = reply.GetFailure()
		if other := reply.GetJob().GetLabels()[results.BatchLabel]; reply.GetJob() != nil && other != id {
			fmt.Fprintf(cmd.ErrOrStderr(), "Warning: by its idempotency key %s is the job %s, which is not in this batch.\n", render.Printable(reply.GetName()), reply.GetJob().GetId())
		}
		if f.json {
			if err := render.JSONLine(cmd.OutOrStdout(), reply); err != nil {
				return err
			}
		}
	}
	for _, o := range file.outcomes {
		if o.Failure != nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "ioplan: %s: %s: %s\n", render.Printable(o.Name), o.Failure.GetCode(), o.Failure.GetMessage())
		}
	}
	return results.FinishOutcomes(cmd, file.outcomes, false)
}
