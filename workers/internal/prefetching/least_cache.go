package prefetching

import (
	"context"

	"google.golang.org/protobuf/proto"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers/internal/solvers"
)

// largestUsefulCache returns a cache size that holds every block.
func (c *comparison) largestUsefulCache() int64 {
	return int64(c.input.blocks + c.input.warmupBlocks + len(c.input.initial))
}

// findLeastCache bisects for the least cache size at which a solver meets the stall target.
//
// The optimum never rises with the cache size. So if the bound at one block less is above the target, no schedule at
// any smaller size meets it.
func (c *comparison) findLeastCache(ctx context.Context, entry *solvers.Entry, answer *pb.LeastCache, report func(*pb.Progress)) error {
	s := c.rowSolve(entry, answer.GetDiskCount())
	s.timelineBuckets, s.options.ForbidExtraSlots = 0, true
	// Every size up to misses is too small or has missed the target. The size meets has met it.
	misses, meets := int64(max(len(c.input.initial), 1)-1), c.largestUsefulCache()
	r, err := c.solve(ctx, s, meets, answer.GetDiskCount(), report)
	if err != nil {
		return err
	}
	if r.GetStallTime() > *c.stallTarget {
		answer.StallTime, answer.ElapsedTime = r.GetStallTime(), r.GetElapsedTime()
		answer.Proved = r.GetLowerBound() > *c.stallTarget
		return nil
	}
	best, proved := r, true
	for meets-misses > 1 {
		size := misses + (meets-misses)/2
		if r, err = c.solve(ctx, s, size, answer.GetDiskCount(), report); err != nil {
			return err
		}
		if r.GetStallTime() <= *c.stallTarget {
			meets, best = size, r
		} else {
			misses, proved = size, r.GetLowerBound() > *c.stallTarget
		}
	}
	answer.CacheSize, answer.Proved = proto.Int64(meets), proved
	answer.StallTime, answer.ElapsedTime = best.GetStallTime(), best.GetElapsedTime()
	return nil
}
