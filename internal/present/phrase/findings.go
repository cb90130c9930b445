package phrase

import (
	"fmt"
	"strings"

	"github.com/ioplan/ioplan/internal/names"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Best returns the row with the least elapsed time at a setting, among those that stay within the cache. It may be nil.
func Best(c *pb.CompareResponse, cacheSize int64, diskCount int32) *pb.CompareRow {
	var best *pb.CompareRow
	for _, row := range c.GetRows() {
		r := row.GetResult()
		if row.GetCacheSize() == cacheSize && row.GetDiskCount() == diskCount && r != nil && r.GetExtraSlots() == 0 &&
			(best == nil || r.GetElapsedTime() < best.GetResult().GetElapsedTime()) {
			best = row
		}
	}
	return best
}

// Findings answers in sentences how much there is to gain, and from what: the schedule, the cache or the disks.
// The point of departure is the smallest cache with the fewest disks.
func Findings(c *pb.CompareResponse) []string {
	var findings []string
	if rows := c.GetRows(); len(rows) > 0 {
		least, most := rows[0].GetCacheSize(), rows[0].GetCacheSize()
		fewest, widest := rows[0].GetDiskCount(), rows[0].GetDiskCount()
		for _, row := range rows {
			least, most = min(least, row.GetCacheSize()), max(most, row.GetCacheSize())
			fewest, widest = min(fewest, row.GetDiskCount()), max(widest, row.GetDiskCount())
		}
		if base := Best(c, least, fewest); base != nil {
			findings = append(findings, scheduleFinding(c, base))
			elapsed := base.GetResult().GetElapsedTime()
			if other := Best(c, most, fewest); other != nil && other != base {
				findings = append(findings, fmt.Sprintf("More cache: with %s instead of %d, the best schedule takes %s.",
					Count(most, "block"), least, Saving(other.GetResult().GetElapsedTime(), elapsed)))
			}
			if other := Best(c, least, widest); other != nil && other != base {
				findings = append(findings, fmt.Sprintf("More disks: with %d instead of %d, the best schedule takes %s.",
					widest, fewest, Saving(other.GetResult().GetElapsedTime(), elapsed)))
			}
		} else {
			findings = append(findings, fmt.Sprintf("No solver gave a schedule within a cache of %s on %s.", Count(least, "block"), Count(fewest, "disk")))
		}
	}
	for _, answer := range c.GetLeastCaches() {
		findings = append(findings, leastCacheFinding(answer, c.GetStallTarget()))
	}
	return findings
}

func scheduleFinding(c *pb.CompareResponse, best *pb.CompareRow) string {
	elapsed := best.GetResult().GetElapsedTime()
	// The yardsticks are the rules that systems use; failing those, the slowest solver.
	var against []string
	slowest := best
	for _, row := range c.GetRows() {
		r := row.GetResult()
		if row == best || row.GetCacheSize() != best.GetCacheSize() || row.GetDiskCount() != best.GetDiskCount() || r == nil || r.GetExtraSlots() > 0 {
			continue
		}
		if r.GetElapsedTime() > slowest.GetResult().GetElapsedTime() {
			slowest = row
		}
		if row.GetSolver() == pb.Solver_SOLVER_LRU || row.GetSolver() == pb.Solver_SOLVER_AGGRESSIVE {
			against = append(against, Saving(elapsed, r.GetElapsedTime())+" than "+names.Of(row.GetSolver()))
		}
	}
	if len(against) == 0 && slowest != best {
		against = append(against, Saving(elapsed, slowest.GetResult().GetElapsedTime())+" than "+names.Of(slowest.GetSolver()))
	}
	if len(against) == 0 {
		against = append(against, Count(elapsed, "time unit"))
	}
	proof := "is optimal"
	if best.GetGap() > 0 {
		proof = "is within " + Gap(best.GetGap()) + " of the best possible"
	}
	return fmt.Sprintf("With a cache of %s on %s, %s takes %s, and %s.", Count(best.GetCacheSize(), "block"),
		Count(best.GetDiskCount(), "disk"), names.Of(best.GetSolver()), strings.Join(against, " and "), proof)
}

func leastCacheFinding(a *pb.LeastCache, target int64) string {
	text := fmt.Sprintf("On %s, %s ", Count(a.GetDiskCount(), "disk"), names.Of(a.GetSolver()))
	switch {
	case a.GetFailure() != nil:
		return text + "failed: " + a.GetFailure().GetMessage() + "."
	case a.CacheSize == nil:
		text += fmt.Sprintf("misses the stall target of %d even with every block cached (it stalls %d)", target, a.GetStallTime())
		if a.GetProved() {
			text += "; no schedule can meet it"
		}
	default:
		text += fmt.Sprintf("needs a cache of %s to stall at most %d (it then stalls %d)", Count(a.GetCacheSize(), "block"), target, a.GetStallTime())
		if a.GetProved() {
			text += "; no schedule can do with less"
		}
	}
	return text + "."
}

// RowNote says what a reader of a comparison must know about a row beside its figures.
func RowNote(row *pb.CompareRow) string {
	switch r := row.GetResult(); {
	case r == nil:
		return "failed: " + row.GetFailure().GetMessage()
	case r.GetExtraSlots() > 0:
		return "uses extra slots: not comparable"
	case r.GetStallTime() == row.GetBestLowerBound():
		return "optimal"
	case r.GetStopReason() == pb.StopReason_STOP_REASON_TIME_LIMIT:
		return "stopped by the time limit"
	}
	return ""
}
