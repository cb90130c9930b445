// Package results prints the results of solves, replays, comparisons and batches and writes their files, whether a call or a
// job gave them.
package results

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/outfile"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/present/report"
	"github.com/ioplan/ioplan/internal/present/schedulefile"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// SolveOutputs are the places to which a SolveResponse and its schedule go.
// Defer Discard, call Create, pass the schedule to what ScheduleWriter returns, and call Finish.
type SolveOutputs struct {
	JSON                                   bool
	schedulePath, perfettoPath, ReportPath string

	scheduleFile, perfettoFile, ReportFile *outfile.File
	perfetto                               *schedulefile.Perfetto
}

// Register adds the flags to a command.
func (o *SolveOutputs) Register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.schedulePath, "schedule", "", "write the schedule to a CSV `FILE`")
	cmd.Flags().StringVar(&o.perfettoPath, "perfetto", "", "write the schedule to a `FILE` for the Perfetto trace viewer")
	ReportFlag(cmd, &o.ReportPath)
	flags.JSON(cmd, &o.JSON)
}

// WantSchedule reports whether any file takes the schedule.
func (o *SolveOutputs) WantSchedule() bool { return o.schedulePath != "" || o.perfettoPath != "" }

// Create opens the files, so that a bad path is reported before any work is done.
func (o *SolveOutputs) Create(inputs []string) (err error) {
	taken := map[string]bool{}
	for file, path := range map[**outfile.File]string{
		&o.scheduleFile: o.schedulePath, &o.perfettoFile: o.perfettoPath, &o.ReportFile: o.ReportPath,
	} {
		if path == "" || err != nil {
			continue
		}
		if taken[filepath.Clean(path)] {
			return fmt.Errorf("%s is named for two outputs; give each its own file", path)
		}
		taken[filepath.Clean(path)] = true
		*file, err = outfile.Create(path, inputs...)
	}
	return err
}

// Files returns the files that are open.
func (o *SolveOutputs) Files() []*outfile.File {
	var files []*outfile.File
	for _, file := range []*outfile.File{o.scheduleFile, o.perfettoFile, o.ReportFile} {
		if file != nil {
			files = append(files, file)
		}
	}
	return files
}

// Discard removes the files that are not complete.
func (o *SolveOutputs) Discard() {
	for _, file := range o.Files() {
		file.Discard()
	}
}

// ScheduleWriter starts the schedule's files, and returns the function that adds fetches to them.
func (o *SolveOutputs) ScheduleWriter(scale phrase.Scale) func([]*pb.Fetch) error {
	header, write := schedulefile.Header, schedulefile.WriteRows
	if scale.RealUnits {
		header, write = schedulefile.ActionHeader, schedulefile.WriteActions
	}
	if o.scheduleFile != nil {
		fmt.Fprint(o.scheduleFile, header)
	}
	if o.perfettoFile != nil {
		o.perfetto = schedulefile.NewPerfetto(o.perfettoFile, scale)
	}
	return func(fetches []*pb.Fetch) (err error) {
		if o.scheduleFile != nil {
			err = write(o.scheduleFile, fetches)
		}
		if o.perfetto != nil {
			err = errors.Join(err, o.perfetto.Add(fetches))
		}
		return err
	}
}

// Complete finishes the files.
func (o *SolveOutputs) Complete(r *pb.SolveResponse, from Origin) error {
	if o.perfetto != nil {
		if err := o.perfetto.Finish(r.GetElapsedTime()); err != nil {
			return err
		}
	}
	if o.ReportFile != nil {
		if err := writeReport(o.ReportFile, report.OfSolve(r), from); err != nil {
			return err
		}
	}
	for _, file := range o.Files() {
		if err := file.Commit(); err != nil {
			return err
		}
	}
	return nil
}

// Finish completes the files and prints the result.
func (o *SolveOutputs) Finish(cmd *cobra.Command, r *pb.SolveResponse, from Origin) error {
	r.Warnings = from.warningsWith(r.GetWarnings())
	if err := o.Complete(r, from); err != nil {
		return err
	}
	if o.JSON {
		DropTimeline(r)
		render.Notes(cmd.ErrOrStderr(), from.Notes, render.InFlags(cmd, r.GetWarnings()))
		return render.JSON(cmd.OutOrStdout(), r)
	}
	return printSolve(cmd, r, from)
}
