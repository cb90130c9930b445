// Package traces holds the commands that work on trace files: inspect, convert and gen.
package traces

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/traceflags"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/trace"
	"github.com/ioplan/ioplan/internal/trace/profile"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// The table of an inspection shows at most this many cache sizes and disks. JSON has them all.
const shownSizes, shownDisks = 8, 64

type inspectFlags struct {
	trace traceflags.Flags
	disks profile.Disks
	json  bool
}

// NewInspect returns the inspect command.
func NewInspect() *cobra.Command {
	var f inspectFlags
	var formats strings.Builder
	for _, name := range trace.Formats() {
		fmt.Fprintf(&formats, "\n  %-15s %s", name, trace.Title(name))
	}
	cmd := &cobra.Command{
		Use:   "inspect TRACE",
		Short: "Say what a trace holds: format, requests, blocks, reuse and load per disk",
		Long: `Reads a trace as solve would, and describes it. Compression (gzip, zstd, xz, bzip2) and format are detected from the
content. A TRACE of "-" is standard input. Several TRACEs are the per-CPU files of blktrace, and are merged by time.

Formats:` + formats.String(),
		Example: `  ioplan inspect trace.lis.zst --disks 4
  ioplan inspect log.csv --id-column offset --size-column bytes --operations reads
  ioplan inspect sda.blktrace.* --json`,
		RunE: f.run,
	}
	set := cmd.Flags()
	set.SortFlags = false
	set.Int32Var(&f.disks.Count, "disks", 0, "show the load on `COUNT` disks (default: on the trace's devices, if it names any)")
	flags.Enum(cmd, &f.disks.Kind, "layout", "how blocks lie on those disks: stripe (default), hash, or device as the trace names it")
	set.Int64Var(&f.disks.StripeUnit, "stripe-unit", 0, "`BLOCKS` in one stripe (default 1)")
	f.trace.Register(cmd)
	render.ProgressFlag(cmd)
	flags.JSON(cmd, &f.json)
	return cmd
}

func (f *inspectFlags) run(cmd *cobra.Command, paths []string) error {
	if err := cmp.Or(flags.RefuseZero(cmd, "disks", "stripe-unit"), f.disks.Check()); err != nil {
		return err
	}
	progress := render.StartProgress(cmd)
	defer progress.Stop()
	t, err := f.trace.Read(cmd, paths, progress)
	if err != nil {
		return err
	}
	progress.Set("measuring reuse")
	p, err := profile.Of(cmd.Context(), t, f.disks)
	if err != nil {
		return err
	}
	progress.Stop()
	if f.json {
		return render.JSON(cmd.OutOrStdout(), p)
	}
	return printProfile(cmd.OutOrStdout(), p)
}

func printProfile(w io.Writer, p *pb.TraceProfile) error {
	s, t := p.GetSummary(), render.NewTable(w)
	requests, blocks := s.GetRequestCount(), s.GetBlockCount()
	format := fmt.Sprintf("%s (%s)", s.GetFormat(), trace.Title(s.GetFormat()))
	if s.GetCompression() != "" {
		format += ", compressed with " + s.GetCompression()
	}
	t.Row("Format", format)
	if s.GetReadCount()+s.GetWriteCount() > 0 {
		t.Line("Records", "%d, with %s and %s", s.GetRecordCount(), phrase.Count(s.GetReadCount(), "read"), phrase.Count(s.GetWriteCount(), "write"))
	} else {
		t.Line("Records", "%d, all taken as reads", s.GetRecordCount())
	}
	t.Row("Requests", requests)
	t.Row("Distinct blocks", blocks)
	if size := s.GetBlockSize(); size > 0 && size <= math.MaxInt64/blocks {
		t.Line("Footprint", "%s in blocks of %s", units.FormatBytes(size*blocks), units.FormatBytes(size))
	}
	t.Line("Reuse", "%s of requests repeat a block; %s of blocks are requested once",
		share(requests-blocks, requests), share(p.GetSingleUseBlockCount(), blocks))
	t.Line("Sequential", "%s of requests follow on from the one before", share(p.GetSequentialRequestCount(), requests))

	t.Row()
	t.Row("Cache (blocks)", "LRU hits", "Hit ratio")
	step := (len(p.GetReuse()) + shownSizes - 1) / shownSizes
	for i, point := range p.GetReuse() {
		if (len(p.GetReuse())-1-i)%step == 0 {
			t.Row(point.GetCacheSize(), point.GetLruHitCount(), share(point.GetLruHitCount(), requests))
		}
	}
	printLoad(t, p.GetDisks(), requests)
	if len(s.GetNotes()) > 0 {
		t.Row()
	}
	if err := t.Flush(); err != nil {
		return err
	}
	render.Notes(w, s.GetNotes(), nil)
	return nil
}

func printLoad(t render.Table, disks []*pb.DiskLoad, requests int64) {
	if len(disks) == 0 {
		return
	}
	t.Row()
	t.Row("Disk", "Requests", "Share", "Blocks")
	for disk, load := range disks[:min(len(disks), shownDisks)] {
		name := strconv.Itoa(disk)
		if load.GetDevice() != "" {
			name += " (device " + load.GetDevice() + ")"
		}
		t.Row(name, load.GetRequestCount(), share(load.GetRequestCount(), requests), load.GetBlockCount())
	}
	if len(disks) > shownDisks {
		t.Row(fmt.Sprintf("and %d more, which --json lists", len(disks)-shownDisks))
	}
}

func share(part, whole int64) string { return fmt.Sprintf("%.1f%%", 100*float64(part)/float64(whole)) }
