// Package models holds the commands of the analytic models: buffers, buddy and cafs.
package models

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/units"
)

// modelGroup returns a command that holds those of one service, given the flags that stand for its fields in errors.
func modelGroup(name, short string, flagsByField map[string]string, children ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{Use: name, Short: short}
	render.NameFlags(group, flagsByField)
	group.AddCommand(children...)
	return group
}

// modelCall is a method of the client.
type modelCall[Request, Response any] func(*client.Client, context.Context, Request) (Response, error)

// modelCommand completes a command whose flags fill in a request. It makes the call and prints the response.
func modelCommand[Request, Response proto.Message](
	cmd *cobra.Command, request Request, call modelCall[Request, Response], show func(render.Table, Response),
) *cobra.Command {
	return connection.Command(cmd, func(c *client.Client, asJSON bool) error {
		progress := render.StartProgress(cmd)
		progress.Set("working")
		response, err := call(c, cmd.Context(), request)
		progress.Stop()
		if err != nil {
			return err
		}
		var warnings []string
		if warner, ok := any(response).(interface{ GetWarnings() []string }); ok {
			warnings = render.InFlags(cmd, warner.GetWarnings())
		}
		if asJSON {
			render.Notes(cmd.ErrOrStderr(), nil, warnings)
			return render.JSON(cmd.OutOrStdout(), response)
		}
		t := render.NewTable(cmd.OutOrStdout())
		if show(t, response); len(warnings) > 0 {
			t.Row()
			render.Notes(t, nil, warnings)
		}
		return t.Flush()
	})
}

// grouped returns a number with its digits in threes.
func grouped[N int32 | int64](n N) string { return units.FormatCount(int64(n)) }

// measure adds a row that has a label and then one cell for each of the things compared.
func measure[T any](t render.Table, label string, things []T, cell func(T) string) {
	cells := []any{label}
	for _, thing := range things {
		cells = append(cells, cell(thing))
	}
	t.Row(cells...)
}

// sentence adds a line of text, after an empty one, that takes no part in the columns.
func sentence(t render.Table, format string, args ...any) { fmt.Fprintf(t, "\n"+format+"\n", args...) }
