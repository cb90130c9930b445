package prefetch

import (
	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/render"
)

// NewSolvers returns the solvers command.
func NewSolvers() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "solvers",
		Short:   "List the solvers, and say which can run",
		Example: "  ioplan solvers --server localhost:50051",
	}
	return connection.Command(cmd, func(c *client.Client, asJSON bool) error {
		response, err := c.ListSolvers(cmd.Context())
		if err != nil {
			return err
		}
		if asJSON {
			return render.JSON(cmd.OutOrStdout(), response)
		}
		t := render.NewTable(cmd.OutOrStdout())
		for _, s := range response.GetSolvers() {
			t.Row(s.GetName(), s.GetSummary())
			if !s.GetAvailable() {
				t.Line("", "Unavailable: %s.", s.GetUnavailableReason())
			}
		}
		return t.Flush()
	})
}
