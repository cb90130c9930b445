package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/outfile"
	"github.com/ioplan/ioplan/internal/present/report"
	"github.com/ioplan/ioplan/internal/present/schedulefile"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// origin is what the command line knows of a result that the result does not say.
type origin struct {
	title       string
	serviceTime time.Duration // 0 if it is unknown.
	notes       []string
}

// solveOutputs are the places to which a SolveResponse and its schedule go.
// Defer discard, call create, pass the schedule to what scheduleWriter returns, and call finish.
type solveOutputs struct {
	json                                   bool
	schedulePath, perfettoPath, reportPath string

	scheduleFile, perfettoFile, reportFile *outfile.File
	perfetto                               *schedulefile.Perfetto
}

func (o *solveOutputs) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&o.schedulePath, "schedule", "", "write the schedule to a CSV `FILE`")
	cmd.Flags().StringVar(&o.perfettoPath, "perfetto", "", "write the schedule to a `FILE` for the Perfetto trace viewer")
	reportFlag(cmd, &o.reportPath)
	jsonFlag(cmd, &o.json)
}

func (o *solveOutputs) wantSchedule() bool { return o.schedulePath != "" || o.perfettoPath != "" }

// create opens the files, so that a bad path is reported before any work is done.
func (o *solveOutputs) create(inputs []string) (err error) {
	taken := map[string]bool{}
	for file, path := range map[**outfile.File]string{
		&o.scheduleFile: o.schedulePath, &o.perfettoFile: o.perfettoPath, &o.reportFile: o.reportPath,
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

func (o *solveOutputs) files() []*outfile.File {
	var files []*outfile.File
	for _, file := range []*outfile.File{o.scheduleFile, o.perfettoFile, o.reportFile} {
		if file != nil {
			files = append(files, file)
		}
	}
	return files
}

func (o *solveOutputs) discard() {
	for _, file := range o.files() {
		file.Discard()
	}
}

// scheduleWriter starts the schedule's files, and returns the function that adds fetches to them.
func (o *solveOutputs) scheduleWriter(fetchTime int64, serviceTime time.Duration) func([]*pb.Fetch) error {
	if o.scheduleFile != nil {
		fmt.Fprint(o.scheduleFile, schedulefile.Header)
	}
	if o.perfettoFile != nil {
		o.perfetto = schedulefile.NewPerfetto(o.perfettoFile, fetchTime, serviceTime)
	}
	return func(fetches []*pb.Fetch) (err error) {
		if o.scheduleFile != nil {
			err = schedulefile.WriteRows(o.scheduleFile, fetches)
		}
		if o.perfetto != nil {
			err = errors.Join(err, o.perfetto.Add(fetches))
		}
		return err
	}
}

// complete finishes the files.
func (o *solveOutputs) complete(r *pb.SolveResponse, from origin) error {
	if o.perfetto != nil {
		if err := o.perfetto.Finish(r.GetElapsedTime()); err != nil {
			return err
		}
	}
	if o.reportFile != nil {
		if err := writeReport(o.reportFile, report.OfSolve(r), from); err != nil {
			return err
		}
	}
	for _, file := range o.files() {
		if err := file.Commit(); err != nil {
			return err
		}
	}
	return nil
}

// finish completes the files and prints the result.
func (o *solveOutputs) finish(cmd *cobra.Command, r *pb.SolveResponse, from origin) error {
	if err := o.complete(r, from); err != nil {
		return err
	}
	if o.json {
		dropTimeline(r)
		printNotes(cmd.ErrOrStderr(), from.notes, r.GetWarnings())
		return printJSON(cmd.OutOrStdout(), r)
	}
	return printSolve(cmd.OutOrStdout(), r, from)
}
