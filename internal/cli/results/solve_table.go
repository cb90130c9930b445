package results

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// maxDisksListed is the most disks that get a line each.
const maxDisksListed = 16

// printSolve prints a result for people.
func printSolve(w io.Writer, r *pb.SolveResponse, from Origin) error {
	t := render.NewTable(w)
	t.Line("Trace", "%s: %s to %s", from.Title, phrase.Count(r.GetRequestCount(), "request"), phrase.Count(r.GetBlockCount(), "block"))
	t.Line("Setting", "cache of %s, fetch time %d, %s",
		phrase.Count(r.GetCacheSize(), "block"), r.GetFetchTime(), phrase.Count(len(r.GetDisks()), "disk"))
	t.Line("Stall time", "%s", timeText(r.GetStallTime(), from.ServiceTime))
	t.Line("Elapsed time", "%s", timeText(r.GetElapsedTime(), from.ServiceTime))
	if r.GetFewestFetches() {
		t.Line("Fetches", "%d, the fewest of any optimal schedule", r.GetFetchCount())
	} else {
		t.Line("Fetches", "%d", r.GetFetchCount())
	}
	t.Line("Proved", "%s", phrase.Proof(r))
	t.Line("Lower bound", "a stall of %d (%s)", r.GetLowerBound(), r.GetBoundSource())
	if r.LruStallTime != nil && r.GetSolver() != pb.Solver_SOLVER_LRU {
		lru := r.GetTotalServiceTime() + r.GetLruStallTime()
		t.Line("Saving", "%s than LRU demand fetching, which takes %s", phrase.Saving(r.GetElapsedTime(), lru), timeText(lru, from.ServiceTime))
	}
	t.Line("Solver", "%s", solverText(r))
	printDetails(t, r)
	printDisks(t, r.GetDisks())
	if err := t.Flush(); err != nil {
		return err
	}
	if len(from.Notes)+len(r.GetWarnings()) > 0 {
		fmt.Fprintln(w)
	}
	render.Notes(w, from.Notes, r.GetWarnings())
	return nil
}

// timeText prints time units, with the real time if the length of a unit is known.
func timeText(timeUnits int64, serviceTime time.Duration) string {
	if serviceTime == 0 {
		return fmt.Sprint(timeUnits)
	}
	return fmt.Sprintf("%d (%s)", timeUnits, units.FormatSeconds(float64(timeUnits)*serviceTime.Seconds()))
}

func solverText(r *pb.SolveResponse) string {
	text := names.Of(r.GetSolver())
	if r.GetMethod() != text {
		text += " (" + r.GetMethod() + ")"
	}
	text += " in " + units.FormatSeconds(r.GetEffort().GetSolveTime().AsDuration().Seconds())
	return text + map[pb.StopReason]string{
		pb.StopReason_STOP_REASON_TIME_LIMIT: ", stopped by the time limit",
		pb.StopReason_STOP_REASON_TOLERANCE:  ", stopped within epsilon of its bound",
		pb.StopReason_STOP_REASON_WORK_LIMIT: ", stopped at the limit of its search",
	}[r.GetStopReason()]
}

func printDisks(t render.Table, disks []*pb.DiskUsage) {
	line := func(label string, disk int) {
		t.Line(label, "%s, busy %.1f%% of the time", phrase.Count(disks[disk].GetFetchCount(), "fetch"), 100*disks[disk].GetUtilization())
	}
	if len(disks) > maxDisksListed {
		byFetches := func(a, b *pb.DiskUsage) int { return int(a.GetFetchCount() - b.GetFetchCount()) }
		line("Busiest disk", slices.Index(disks, slices.MaxFunc(disks, byFetches)))
		line("Idlest disk", slices.Index(disks, slices.MinFunc(disks, byFetches)))
	} else if len(disks) > 1 {
		for disk := range disks {
			line(fmt.Sprint("Disk ", disk), disk)
		}
	}
}
