// Package running holds the commands that touch a real disk: calibrate and rehearse.
package running

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/running/calibration"
	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/solver"
)

// NewCalibrate returns the calibrate command.
func NewCalibrate() *cobra.Command {
	var (
		size   = flags.ByteSize(calibration.FileBytes)
		length time.Duration
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "calibrate DIR",
		Short: "Measure a disk, and print the flags that describe it",
		Long: `Reads and writes a scratch file in DIR for a few seconds, with several sizes and numbers of transfers in flight. It prints
the disk flags that fit those times best, and how well they do. No other file is touched, and none is left behind.`,
		Example: "  ioplan calibrate /mnt/ssd\n  ioplan calibrate /mnt/ssd --size 8GiB --time-limit 20s --json",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case size < calibration.LeastFileBytes:
				return solver.Invalid("--size", units.FormatBytes(int64(size)), "it must be at least %s", units.FormatBytes(calibration.LeastFileBytes))
			case length <= 0:
				return solver.Invalid("--time-limit", length, "it must be longer than 0")
			}
			progress := render.StartProgress(cmd)
			defer progress.Stop()
			progress.Set("measuring the disk")
			result, err := calibration.Run(cmd.Context(), args[0], int64(size), length)
			if err != nil {
				return err
			}
			progress.Stop()
			if asJSON {
				return printJSON(cmd.OutOrStdout(), calibrationJSON(result))
			}
			return printCalibration(cmd.OutOrStdout(), result)
		},
	}
	cmd.Flags().Var(&size, "size", "the `SIZE` of the scratch file; make it larger than any cache in the disk")
	cmd.Flags().DurationVar(&length, "time-limit", calibration.Time, "measure for about this `TIME`, once the file is written")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	render.ProgressFlag(cmd)
	return cmd
}

func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// diskJSON has the names of the message Disk.
type diskJSON struct {
	Bandwidth      int64 `json:"bandwidth"`
	WriteBandwidth int64 `json:"write_bandwidth"`
	Overhead       int64 `json:"overhead_ns"`
	Latency        int64 `json:"latency_ns"`
	Duplex         bool  `json:"duplex"`
}

type calibrated struct {
	Flags       string              `json:"flags"`
	Disk        diskJSON            `json:"disk"`
	MedianError float64             `json:"median_error"`
	WorstError  float64             `json:"worst_error"`
	DirectIO    bool                `json:"direct_io"`
	Probes      []calibration.Probe `json:"probes"`
	Warnings    []string            `json:"warnings"`
}

func calibrationJSON(r *calibration.Result) *calibrated {
	typical, worst := r.Errors()
	return &calibrated{r.Flags(), diskJSON(r.Disk), typical, worst, r.Direct, r.Probes, append([]string{}, r.Warnings...)}
}

func printCalibration(w io.Writer, r *calibration.Result) error {
	fmt.Fprintf(w, "%s\n\n", r.Flags())
	table := render.NewTable(w)
	table.Row("Transfer", "In flight", "Measured", "Modelled", "Error")
	for _, p := range r.Probes {
		table.Row(p, p.Depth, units.FormatNanoseconds(p.Measured), units.FormatNanoseconds(p.Modelled), fmt.Sprintf("%+.0f%%", 100*p.RelativeError()))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	typical, worst := r.Errors()
	fmt.Fprintf(w, "\nTimes are from one completion to the next. The flags fit with a median error of %.0f%%, and %.0f%% at worst.\n", 100*typical, 100*worst)
	render.Notes(w, nil, r.Warnings)
	return nil
}
