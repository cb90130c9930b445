package models

import (
	"bufio"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// maxVodDisksListed is how many disks' streams the capacity table shows.
const maxVodDisksListed = 10

// vodSystemFlags adds the flags that describe the disk, and returns the message that they fill in.
func vodSystemFlags(cmd *cobra.Command) *pb.VodSystem {
	s := &pb.VodSystem{}
	rate, seconds, count := asOptional(asBitRate), asOptional(asSeconds), asOptional(asSmallCount)
	defer flags.Start(cmd, "The disk and its streams")()
	flags.Enum(cmd, &s.Method, "method", "order of refills: round-robin (the default), sweep or gss")
	count.flag(cmd, &s.Alpha, "alpha", "1", "how much the expected streams may grow between two refills")
	count.flag(cmd, &s.GroupSize, "group-size", "8", "most streams in a group under gss")
	count.flag(cmd, &s.MaxStreams, "max-streams", "", "most streams to admit on a disk (default: as many as it can serve)")
	rate.flag(cmd, &s.PlaybackBitsPerSecond, "playback-rate", "1.5Mbit/s", "rate of one stream")
	rate.flag(cmd, &s.TransferBitsPerSecond, "transfer-rate", "120Mbit/s", "the disk's lowest sustained rate")
	defer flags.Start(cmd, "The disk's mechanics")()
	seconds.flag(cmd, &s.RotationSeconds, "rotation", "8.33ms", "time of one rotation")
	count.flag(cmd, &s.Cylinders, "cylinders", "6000", "length of the longest seek")
	count.flag(cmd, &s.SeekBreakCylinders, "seek-break", "400", "length of the shortest long seek")
	seconds.flag(cmd, &s.ShortSeekBaseSeconds, "short-seek-base", "0.54ms", "fixed part of a short seek")
	seconds.flag(cmd, &s.ShortSeekFactorSeconds, "short-seek-factor", "0.26ms", "part that grows with the square root of its length")
	seconds.flag(cmd, &s.LongSeekBaseSeconds, "long-seek-base", "5ms", "fixed part of a long seek")
	seconds.flag(cmd, &s.LongSeekFactorSeconds, "long-seek-factor", "1.4us", "part that grows with its length")
	return s
}

func showVodSystem(t render.Table, s *pb.VodSystem, maxStreams int32) {
	t.Line("Disk", "%s under %s: at most %s streams of %s", units.FormatBitRate(s.GetTransferBitsPerSecond()),
		names.Of(s.GetMethod()), grouped(maxStreams), units.FormatBitRate(s.GetPlaybackBitsPerSecond()))
}

// bitsAsBytes prints an amount of memory.
func bitsAsBytes(bits float64) string {
	if bits >= math.MaxInt64 {
		return units.FormatBits(bits)
	}
	return units.FormatBytes(int64(math.Ceil(bits / 8)))
}

func newVodCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "vod --streams N [--expected K]",
		Short: "Size the buffers of a video server",
		Long: `Gives the buffer of one video stream under two schemes. The static scheme sizes it for a full disk. The dynamic one
sizes it for the streams in service and those expected before its next refill, which takes far less at most loads.`,
		Example: `  ioplan buffers vod --method round-robin --streams 10 --expected 4 --alpha 1
  ioplan buffers vod --method gss --streams 100 --expected 5 --transfer-rate 200MB/s --playback-rate 8Mbit/s`,
	}
	r := &pb.SizeVodRequest{}
	asSmallCount.flag(cmd, &r.Streams, "streams", required, "streams in service")
	asSmallCount.flag(cmd, &r.ExpectedStreams, "expected", "", "streams that may join before the next refill (default: none)")
	r.System = vodSystemFlags(cmd)
	cmd.AddCommand(newVodTableCommand(), newVodCapacityCommand(), newVodSimulateCommand())
	return modelCommand(cmd, r, (*client.Client).SizeVod, func(t render.Table, s *pb.SizeVodResponse) {
		showVodSystem(t, s.GetSystem(), s.GetMaxStreams())
		t.Line("Load", "%s in service and %s expected, with alpha %d",
			grouped(r.GetStreams()), grouped(r.GetExpectedStreams()), s.GetSystem().GetAlpha())
		t.Line("Disk latency", "%s a refill, at worst", units.FormatSeconds(s.GetDiskLatencySeconds()))
		t.Row()
		t.Row("", "Dynamic", "Static")
		measure(t, "Buffer", []float64{s.GetDynamicBits(), s.GetStaticBits()}, func(bits float64) string {
			return fmt.Sprintf("%s (%s)", units.FormatBits(bits), bitsAsBytes(bits))
		})
		measure(t, "Worst initial latency", []float64{s.GetDynamicWorstLatencySeconds(), s.GetStaticWorstLatencySeconds()}, units.FormatSeconds)
		measure(t, "Memory of all streams", []float64{s.GetDynamicMemoryBits(), s.GetStaticMemoryBits()}, bitsAsBytes)
		if s.GetSafeBits() > s.GetDynamicBits() {
			sentence(t, "The safe dynamic size is %s, %s more, because the disk latency can grow with the load here.",
				units.FormatBits(s.GetSafeBits()), units.FormatPercent(s.GetSafeBits()/s.GetDynamicBits()-1))
		}
	})
}

func newVodTableCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "table",
		Short: "Print the dynamic buffer size for every load, as CSV",
		Long: `Prints the table that a server would precompute, in bits rounded up. For each number of streams it goes up to the
expected streams that would fill the disk; any more have the same size.`,
		Example: "  ioplan buffers vod table --method sweep > sizes.csv",
	}
	r := &pb.TabulateVodRequest{}
	cmd.Flags().BoolVar(&r.PaperSizes, "paper-sizes", false, "print the published sizes, not the safe ones")
	r.System = vodSystemFlags(cmd)
	return connection.Command(cmd, func(c *client.Client, asJSON bool) error {
		if asJSON {
			whole, err := c.TabulateVod(cmd.Context(), r)
			if err != nil {
				return err
			}
			return render.JSON(cmd.OutOrStdout(), whole)
		}
		w := bufio.NewWriter(cmd.OutOrStdout())
		fmt.Fprintln(w, "streams,expected,bits")
		for page, err := range c.TabulateVodPages(cmd.Context(), r) {
			if err != nil {
				return err
			}
			if page.NextStreams == nil {
				render.Notes(cmd.ErrOrStderr(), nil, render.InFlags(cmd, page.GetWarnings()))
			}
			for _, row := range page.GetRows() {
				for k, bits := range row.GetBits() {
					fmt.Fprintf(w, "%d,%d,%.0f\n", row.GetStreams(), k, math.Ceil(bits))
				}
			}
			if err := w.Flush(); err != nil {
				return err
			}
		}
		return nil
	})
}

func newVodCapacityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "capacity --buffer-memory SIZE [--disks N]",
		Short:   "Count the streams that several disks serve in a given memory",
		Example: "  ioplan buffers vod capacity --buffer-memory 2GB --disks 10 --offered 1000 --theta 0.5",
	}
	r := &pb.EstimateVodCapacityRequest{}
	asSize.flag(cmd, &r.MemoryBytes, "buffer-memory", required, "the video server's memory for buffers")
	asOptional(asSmallCount).flag(cmd, &r.DiskCount, "disks", "1", "disks that share it")
	asOptional(asSmallCount).flag(cmd, &r.ExpectedStreams, "expected", "4", "further streams that each disk keeps room for")
	asOptional(asSmallCount).flag(cmd, &r.OfferedStreams, "offered", "", "streams that ask for service (default: as many as the disks could serve)")
	asOptional(asNumber).flag(cmd, &r.ZipfTheta, "theta", "1", "spread of streams over disks, from 0 (skewed) to 1 (even)")
	r.System = vodSystemFlags(cmd)
	return modelCommand(cmd, r, (*client.Client).EstimateVodCapacity, func(t render.Table, c *pb.EstimateVodCapacityResponse) {
		showVodSystem(t, c.GetSystem(), c.GetMaxStreams())
		t.Line("Offered", "%s streams, with %s of memory", grouped(c.GetOfferedStreams()), units.FormatBytes(r.GetMemoryBytes()))
		t.Row()
		t.Row("", "Dynamic", "Static")
		both := []*pb.VodCapacity{c.GetDynamicScheme(), c.GetStaticScheme()}
		measure(t, "Streams served", both, func(s *pb.VodCapacity) string { return grouped(s.GetStreams()) })
		measure(t, "Refused: no memory", both, func(s *pb.VodCapacity) string { return grouped(s.GetRefusedByMemory()) })
		measure(t, "Refused: disk full", both, func(s *pb.VodCapacity) string { return grouped(s.GetRefusedByDisk()) })
		measure(t, "Memory used", both, func(s *pb.VodCapacity) string { return bitsAsBytes(s.GetMemoryBits()) })
		measure(t, "Streams by disk", both, func(s *pb.VodCapacity) string {
			disks := s.GetStreamsPerDisk()
			text := strings.Trim(fmt.Sprint(disks[:min(len(disks), maxVodDisksListed)]), "[]")
			if len(disks) > maxVodDisksListed {
				text += " ..."
			}
			return text
		})
	})
}

func newVodSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Simulate the viewers of one disk, and report latency, rejections, memory and late refills",
		Example: `  ioplan buffers vod simulate --method gss --arrivals-per-day 900 --theta 0.5 --runs 5 --seed 1
  ioplan buffers vod simulate --paper-departures`,
	}
	r := &pb.SimulateVodRequest{}
	asDuration.flag(cmd, &r.Duration, "duration", "1d", "how long requests keep arriving in each run")
	asOptional(asSmallCount).flag(cmd, &r.Runs, "runs", "1", "runs to pool, each from midnight with an idle disk")
	asOptional(asNumber).flag(cmd, &r.ArrivalsPerDay, "arrivals-per-day", "1800", "mean number of requests")
	asOptional(asNumber).flag(cmd, &r.ZipfTheta, "theta", "1", "spread of requests over the day, from 0 (peaked) to 1 (even)")
	asDuration.flag(cmd, &r.PeakTime, "peak", "9h", "busiest time of day")
	asDuration.flag(cmd, &r.MaxViewingTime, "max-viewing", "2h", "viewing times are uniform up to this")
	asDuration.flag(cmd, &r.Window, "window", "", "history that predicts arrivals (default: 40min under round-robin, else 20min)")
	cmd.Flags().Uint64Var(&r.Seed, "seed", 0, "`N` fixes all that is random")
	cmd.Flags().BoolVar(&r.PaperSizes, "paper-sizes", false, "use the published sizes, not the safe ones")
	cmd.Flags().BoolVar(&r.PaperDepartures, "paper-departures", false, "stop counting a stream as soon as it ends, as published")
	r.System = vodSystemFlags(cmd)
	return modelCommand(cmd, r, (*client.Client).SimulateVod, showVodSimulation)
}

func showVodSimulation(t render.Table, r *pb.SimulateVodResponse) {
	showVodSystem(t, r.GetSystem(), r.GetMaxStreams())
	t.Row("Requests", grouped(r.GetDynamicScheme().GetArrivals()))
	t.Row()
	t.Row("", "Dynamic", "Static")
	both := []*pb.VodOutcome{r.GetDynamicScheme(), r.GetStaticScheme()}
	measure(t, "Rejected", both, func(o *pb.VodOutcome) string { return grouped(o.GetRejected()) })
	measure(t, "Deferred", both, func(o *pb.VodOutcome) string { return grouped(o.GetDeferred()) })
	measure(t, "Most streams", both, func(o *pb.VodOutcome) string { return grouped(o.GetPeakStreams()) })
	measure(t, "Mean latency", both, func(o *pb.VodOutcome) string { return units.FormatSeconds(o.GetMeanLatencySeconds()) })
	measure(t, "Worst latency", both, func(o *pb.VodOutcome) string { return units.FormatSeconds(o.GetMaxLatencySeconds()) })
	measure(t, "Mean memory", both, func(o *pb.VodOutcome) string { return bitsAsBytes(o.GetMeanMemoryBits()) })
	measure(t, "Peak memory", both, func(o *pb.VodOutcome) string { return bitsAsBytes(o.GetPeakMemoryBits()) })
	measure(t, "Refills", both, func(o *pb.VodOutcome) string { return grouped(o.GetRefills()) })
	measure(t, "Late refills", both, func(o *pb.VodOutcome) string {
		if o.GetLateRefills() == 0 {
			return "0"
		}
		return fmt.Sprintf("%s, by up to %s", grouped(o.GetLateRefills()), units.FormatSeconds(o.GetMaxLatenessSeconds()))
	})
	if r.GetLatencyRatio() > 0 {
		sentence(t, "Averaged over the loads, the static scheme's latency is %s times the dynamic one's.", units.FormatNumber(r.GetLatencyRatio()))
	}
}
