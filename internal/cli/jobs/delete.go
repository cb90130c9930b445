package jobs

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

type deleteFlags struct {
	jobSelector
	olderThan string
	all       bool
}

func newJobsDeleteCommand() *cobra.Command {
	var f deleteFlags
	cmd := &cobra.Command{
		Use: "delete ID...", Short: "Delete jobs that have ended, with their results",
		Long: `Deletes the jobs that are named, or those that meet every filter given. With --state, --older-than or --all it prints
how many, and passes over jobs that have not ended.`,
		Example: `  ioplan jobs delete "$id" --server localhost:50051
  ioplan jobs delete --label study=cache --server localhost:50051
  ioplan jobs delete --state failed,cancelled --older-than 7d --server localhost:50051`,
	}
	f.register(cmd)
	f.registerStates(cmd)
	cmd.Flags().StringVar(&f.olderThan, "older-than", "", "take the jobs that ended more than this `TIME` ago, such as 7d")
	cmd.Flags().BoolVar(&f.all, "all", false, "take every job that has ended")
	return connection.RemoteCommand(cmd, func(cmd *cobra.Command, c *client.Client, args []string, asJSON bool) error {
		if len(f.stateNames) > 0 || cmd.Flags().Changed("older-than") || f.all {
			if len(args) > 0 {
				return errors.New("give either the ids of jobs or a filter, not both")
			}
			return f.deleteByFilter(cmd, c, asJSON)
		}
		ids, err := f.ids(cmd, c, args)
		if err != nil {
			return err
		}
		return eachID(cmd, ids, asJSON, func(id string) (proto.Message, string, error) {
			return &pb.DeleteJobResponse{}, "deleted", c.DeleteJob(cmd.Context(), id)
		})
	})
}

func (f *deleteFlags) deleteByFilter(cmd *cobra.Command, c *client.Client, asJSON bool) (err error) {
	request := &pb.DeleteJobsRequest{All: f.all}
	if request.States, request.Labels, err = f.filter(cmd); err != nil {
		return err
	}
	if cmd.Flags().Changed("older-than") {
		age, err := units.ParseDuration(f.olderThan)
		if err != nil {
			return fmt.Errorf("--older-than: %w", err)
		}
		request.OlderThan = durationpb.New(age)
	}
	response, err := c.DeleteJobs(cmd.Context(), request)
	if err != nil {
		return err
	}
	if asJSON {
		return render.JSON(cmd.OutOrStdout(), response)
	}
	text := phrase.Count(response.GetDeletedCount(), "job") + " deleted"
	if left := response.GetUnfinishedCount(); left > 0 {
		text += "; " + phrase.Count(left, "unfinished job") + " left, which ioplan jobs cancel ends"
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
	return err
}
