package models

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/buddy"
)

const (
	levelsUsage = "sizes of the disk's units, such as sector, track and cylinder; the last is the root"
	tableUsage  = "block sizes, rising; k is worked out where it is left out, and 0 marks a seed"
	sizesUsage  = "request sizes, each with weight 1 unless it has another"
)

// NewBuddy returns the buddy command.
func NewBuddy() *cobra.Command {
	return modelGroup("buddy", "Check, design and simulate buddy size tables", map[string]string{
		"histogram": "sizes", "rows": "table", "operations": "workload",
	}, newBuddyCheckCommand(), newBuddyDesignCommand(), newBuddySimulateCommand())
}

func newBuddyCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check --levels SIZE,... --table SIZE[:K],...",
		Short: "Test a table for bad rows, and for blocks that straddle a boundary of the disk",
		Long: `Tests a table against a disk. A block of row i splits into blocks of rows i-1 and i-k. It straddles if it crosses a
boundary between units of the disk that are larger than it is. The exit status is 1 if the table is not sound.`,
		Example: "  ioplan buddy check --levels 128,1024 --table 16,32,48,80,128,256,384,640,1024 --sizes 50,150",
	}
	r := &pb.CheckBuddyTableRequest{}
	asSize.listFlag(cmd, &r.Levels, "levels", required, levelsUsage)
	buddyRows(&r.Rows).listFlag(cmd, &r.Rows, "table", required, tableUsage)
	asDemand.listFlag(cmd, &r.Histogram, "sizes", "", sizesUsage)

	sound := false
	cmd.PostRunE = func(*cobra.Command, []string) error {
		if !sound {
			return render.ErrReported
		}
		return nil
	}
	return modelCommand(cmd, r, func(c *client.Client, ctx context.Context, r *pb.CheckBuddyTableRequest) (*pb.CheckBuddyTableResponse, error) {
		response, err := c.CheckBuddyTable(ctx, r)
		sound = response.GetSound()
		return response, err
	}, func(t render.Table, response *pb.CheckBuddyTableResponse) { showBuddyCheck(t, r, response) })
}

func showBuddyCheck(t render.Table, request *pb.CheckBuddyTableRequest, r *pb.CheckBuddyTableResponse) {
	switch first := r.GetFirstStraddle(); {
	case r.GetSound():
		t.Row("Verdict", "sound: every row adds up, and no block straddles")
	case first != nil:
		t.Line("Verdict", "not sound: %s", phrase.Count(r.GetStraddleCount(), "straddle"))
		t.Line("First", "the block of %d at offset %d crosses a multiple of %d", first.GetSize(), first.GetOffset(), first.GetLevel())
	default:
		t.Line("Verdict", "not sound: %s", phrase.Count(len(r.GetBadRows()), "bad row"))
		for _, bad := range r.GetBadRows() {
			t.Line(fmt.Sprint("Row ", bad.GetRow()), "size %d: %s", request.GetRows()[bad.GetRow()].GetSize(), bad.GetReason())
		}
		return
	}
	if len(r.GetFits()) > 0 {
		t.Row("Waste", grouped(r.GetWaste()))
	}
	showBuddyTable(t, request.GetLevels(), request.GetRows(), r.GetCoverage(), r.GetFits())
}

func showBuddyTable(t render.Table, levels []int64, rows []*pb.BuddyRow, coverage []int64, fits []*pb.BuddyFit) {
	t.Row("Table", buddyRowsText(rows))
	var covered []string
	for i, level := range levels {
		covered = append(covered, fmt.Sprintf("%d/%d of size %d", coverage[i], levels[len(levels)-1]/level, level))
	}
	t.Row("Units that are blocks", strings.Join(covered, ", "))
	if len(fits) > 0 {
		t.Row()
		t.Row("Request", "Weight", "Block", "Waste", "Per root")
	}
	for _, f := range fits {
		t.Row(f.GetSize(), grouped(f.GetWeight()), f.GetBlockSize(), grouped(f.GetWaste()), grouped(f.GetBlocksPerRoot()))
	}
}

func newBuddyDesignCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "design --levels SIZE,... --sizes SIZE[:WEIGHT],... --min-block SIZE --max-rows N",
		Short: "Find the table that wastes least on a histogram of request sizes",
		Long: `Searches for the table with the least waste, and then the fewest rows, in which no block straddles. Waste is the sum over
the request sizes of the weight times the unused part of the block. The verdict says whether the table is proved best
among those within --max-rows, --min-block and --max-seed. Seeds are the first rows, which never split.`,
		Example: "  ioplan buddy design --levels 128,1024,10240 --sizes 40:3,300:1 --min-block 16 --max-rows 12",
	}
	r := &pb.DesignBuddyTableRequest{}
	asSize.listFlag(cmd, &r.Levels, "levels", required, levelsUsage)
	asDemand.listFlag(cmd, &r.Histogram, "sizes", required, sizesUsage)
	asSize.flag(cmd, &r.MinBlock, "min-block", required, "smallest size that a row may have")
	asSmallCount.flag(cmd, &r.MaxRows, "max-rows", required, "most rows that the table may have")
	asOptional(asSize).flag(cmd, &r.MaxSeed, "max-seed", "", "largest size that a seed may have, up to the root (default: the first level)")
	asCount.flag(cmd, &r.NodeLimit, "node-limit", "50M", "most partial tables to try")
	asDuration.flag(cmd, &r.TimeLimit, "time-limit", "10s", "how long to search")
	return modelCommand(cmd, r, (*client.Client).DesignBuddyTable, func(t render.Table, d *pb.DesignBuddyTableResponse) {
		limit := "--time-limit"
		if d.GetStopReason() == pb.BuddyStopReason_BUDDY_STOP_REASON_NODE_LIMIT {
			limit = "--node-limit"
		}
		switch d.GetVerdict() {
		case pb.BuddyVerdict_BUDDY_VERDICT_OPTIMAL:
			t.Row("Verdict", "optimal: no table within the limits wastes less, or as little with fewer rows")
		case pb.BuddyVerdict_BUDDY_VERDICT_FEASIBLE:
			t.Line("Verdict", "not proved best within %s; no table within the limits wastes less than %s", limit, grouped(d.GetLowerBound()))
		case pb.BuddyVerdict_BUDDY_VERDICT_INFEASIBLE:
			t.Row("Verdict", "infeasible: no table within the limits reaches the root without a straddle; raise --max-rows")
		default:
			t.Line("Verdict", "undecided: no table within the limits was found or ruled out within %s; raise it or --max-rows", limit)
		}
		showBuddyLimits(t, r, d)
		t.Row("Tables tried", grouped(d.GetNodes()))
		if d.Waste != nil {
			t.Line("Waste", "%s, with %s", grouped(d.GetWaste()), phrase.Count(len(d.GetRows()), "row"))
			showBuddyTable(t, r.GetLevels(), d.GetRows(), d.GetCoverage(), d.GetFits())
		}
	})
}

func showBuddyLimits(t render.Table, r *pb.DesignBuddyTableRequest, d *pb.DesignBuddyTableResponse) {
	limits, seed := d.GetLimits(), r.GetMaxSeed()
	if limits == "" { // A server of the first release, which knows no max_seed.
		limits, seed = buddy.Goal{Levels: r.GetLevels(), MinBlock: r.GetMinBlock(), MaxRows: int(r.GetMaxRows())}.Limits(), 0
	}
	if levels := r.GetLevels(); max(seed, levels[0]) < levels[len(levels)-1] {
		limits += "; --max-seed allows larger ones"
	}
	t.Row("Limits", limits)
}

func newBuddySimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate --levels SIZE,... --table SIZE[:K],... (--sizes SIZE[:WEIGHT],... | --workload FILE)",
		Short: "Replay a workload, and compare a table's fragmentation with the binary and Fibonacci tables'",
		Long: `Replays a workload through an allocator. The workload is drawn at random from --sizes, or read from a file whose lines
are "alloc NAME SIZE" and "free NAME".

Internal fragmentation is the share of the space handed out that was not asked for. External fragmentation is the share of
the free space that lay in blocks too small for the request at hand, averaged over the requests.`,
		Example: `  ioplan buddy simulate --levels 128,1024 --table 22,28,50,78,106,128,150,256,384,640,1024 --sizes 50:3,150:1 --roots 100
  ioplan buddy simulate --levels 4KiB,16KiB --table 1KiB,2KiB,3KiB,4KiB,8KiB,16KiB --workload files.txt`,
	}
	r := &pb.SimulateBuddyTableRequest{}
	asSize.listFlag(cmd, &r.Levels, "levels", required, levelsUsage)
	buddyRows(&r.Rows).listFlag(cmd, &r.Rows, "table", required, tableUsage)
	asOptional(asCount).flag(cmd, &r.Roots, "roots", "1", "root blocks on the disk")
	workload := cmd.Flags().String("workload", "", "replay this `FILE`, or standard input for -")
	asDemand.listFlag(cmd, &r.Histogram, "sizes", "", sizesUsage)
	asOptional(asSmallCount).flag(cmd, &r.Allocations, "allocations", "10k", "allocations to draw from --sizes")
	asOptional(asFraction).flag(cmd, &r.Load, "load", "50%", "share of the disk that live requests may fill before some are freed")
	cmd.Flags().Uint64Var(&r.Seed, "seed", 0, "`N` fixes the random workload")
	cmd.MarkFlagsOneRequired("sizes", "workload")
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		if *workload != "" {
			r.Operations, err = readBuddyWorkload(*workload, cmd.InOrStdin())
		}
		return err
	}
	return modelCommand(cmd, r, (*client.Client).SimulateBuddyTable, showBuddySimulation)
}

func showBuddySimulation(t render.Table, r *pb.SimulateBuddyTableResponse) {
	all := []*pb.BuddyOutcome{r.GetGiven(), r.GetBinary(), r.GetFibonacci()}
	t.Row("", "This table", "Binary", "Fibonacci")
	measure(t, "Internal fragmentation", all, func(o *pb.BuddyOutcome) string { return units.FormatPercent(o.GetInternalFragmentation()) })
	measure(t, "External fragmentation", all, func(o *pb.BuddyOutcome) string { return units.FormatPercent(o.GetExternalFragmentation()) })
	measure(t, "Allocations", all, func(o *pb.BuddyOutcome) string { return grouped(o.GetAllocations()) })
	measure(t, "Failed", all, func(o *pb.BuddyOutcome) string { return grouped(o.GetFailures()) })
	measure(t, "Failed with enough free", all, func(o *pb.BuddyOutcome) string { return grouped(o.GetStrandedFailures()) })
	measure(t, "Straddling blocks", all, func(o *pb.BuddyOutcome) string { return grouped(o.GetStraddleCount()) })
	measure(t, "Peak space in use", all, func(o *pb.BuddyOutcome) string { return grouped(o.GetPeakAllocated()) })
}
