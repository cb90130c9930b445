package results

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/outfile"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/present/report"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// FinishCompare writes the report if there is a file for it, and prints the comparison.
func FinishCompare(cmd *cobra.Command, response *pb.CompareResponse, from Origin, page *outfile.File, asJSON, asCSV bool) error {
	response.Warnings = from.warningsWith(response.GetWarnings())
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
	render.Notes(cmd.ErrOrStderr(), from.Notes, render.InFlags(cmd, response.GetWarnings()))
	if asCSV {
		return report.WriteCSV(cmd.OutOrStdout(), response)
	}
	for _, row := range response.GetRows() {
		DropTimeline(row.GetResult())
	}
	return render.JSON(cmd.OutOrStdout(), response)
}

// printCompare prints a comparison for people.
func printCompare(cmd *cobra.Command, response *pb.CompareResponse, from Origin) error {
	w, c := cmd.OutOrStdout(), phrase.NewComparison(response, from.Scale())
	fmt.Fprintf(w, "%s: %s\n\n", from.Title, c.Workload())
	for _, finding := range c.Findings() {
		fmt.Fprintln(w, finding)
	}
	if header, rows := report.Table(c); len(rows) > 0 {
		fmt.Fprintln(w)
		t := render.NewTable(w)
		for _, cells := range append([][]string{header}, rows...) {
			t.Row(strings.Join(cells, "\t"))
		}
		if err := t.Flush(); err != nil {
			return err
		}
		if len(from.Notes)+len(c.GetWarnings()) > 0 {
			fmt.Fprintln(w)
		}
	}
	render.Notes(w, from.Notes, render.InFlags(cmd, c.GetWarnings()))
	return nil
}
