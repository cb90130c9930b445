package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/present/report"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// reportBuckets is the resolution of a report's timelines.
const reportBuckets = 400

func reportFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "report", "", "write a report with charts to an HTML `FILE` that works offline")
}

func writeReport(w io.Writer, c *pb.CompareResponse, from origin) error {
	return report.WriteHTML(w, report.Page{Title: from.title, Notes: from.notes, Comparison: c})
}

// dropTimeline keeps out of the JSON what only the report asked for.
func dropTimeline(r *pb.SolveResponse) {
	if r != nil {
		r.Timeline = nil
	}
}
