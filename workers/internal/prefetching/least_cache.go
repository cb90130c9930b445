package prefetching

import (
	"context"
	"math"

	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers/internal/intake"
	"github.com/ioplan/ioplan/workers/internal/pool"
)

// bytePrecision is the inverse of the share of its size to which a least cache in bytes is found.
const bytePrecision = 100

// cacheOf returns a setting with just a cache, of so many blocks or bytes.
func cacheOf(size int64, inBlocks bool) intake.Setting {
	if inBlocks {
		return intake.Setting{CacheSize: size}
	}
	return intake.Setting{CacheBytes: size}
}

// leastCache returns the answer for one solver and machine, and the search that completes it.
func (c *comparison) leastCache(v variant, machine intake.Setting) (*pb.LeastCache, part) {
	answer := &pb.LeastCache{
		Solver: v.entry.ID, Lookahead: v.lookahead, BundleSize: v.bundleSize, Epsilon: v.epsilon,
		DiskCount: int32(machine.DiskCount), Bandwidth: c.input.Shown(machine).Bandwidth, FetchTime: machine.FetchTime,
	}
	return answer, func(ctx context.Context, report func(*pb.Progress)) {
		var err error
		if answer.StallTarget, err = c.stallTarget(ctx, machine, report); err == nil {
			err = c.findLeastCache(ctx, c.rowSolve(v, machine), machine, answer, report)
		}
		answer.Failure = rpcerr.Failure(err)
	}
}

// stallTarget returns the most stall that meets the request's target on a machine.
func (c *comparison) stallTarget(ctx context.Context, machine intake.Setting, report func(*pb.Progress)) (target int64, _ error) {
	if c.request.SlowdownTarget == nil {
		return c.request.GetStallTarget(), nil
	}
	memory := c.input.ProblemBytes(machine)
	_, err := c.pool.RunPart(ctx, pool.Work{Memory: memory, Run: func(ctx context.Context, _ pool.Turn) (*pool.Output, error) {
		unlimited, err := c.input.UnlimitedTime(ctx, machine)
		target = unlimited - c.input.ServiceTime() + int64(min(float64(unlimited)*c.request.GetSlowdownTarget(), 1<<60))
		return &pool.Output{}, err
	}}, report)
	return target, err
}

// findLeastCache bisects for the least cache with which a solver meets the answer's stall target.
//
// The optimum never rises with the cache size. So if the bound at some size is above the target, no schedule at that size or
// any smaller one meets it.
func (c *comparison) findLeastCache(ctx context.Context, s *solve, machine intake.Setting, answer *pb.LeastCache, report func(*pb.Progress)) error {
	target := answer.GetStallTarget()
	s.options.ForbidExtraSlots, s.target = true, &target
	least, meets, inBlocks := c.input.CacheRange()
	try := func(size int64) (*pb.SolveResponse, error) {
		return c.solve(ctx, s, withCache(machine, cacheOf(size, inBlocks)), report)
	}
	best, err := try(meets)
	if err != nil {
		return err
	}
	if best.GetStallTime() > target {
		answer.StallTime, answer.ElapsedTime, answer.Proved = best.GetStallTime(), best.GetElapsedTime(), best.GetLowerBound() > target
		return nil
	}
	// The size meets has met the target, misses has not or is too small to work, and up to hopeless none can.
	misses, hopeless := least-1, least-1
	for meets-misses > 1 && (inBlocks || misses < least || meets-misses > meets/bytePrecision) {
		size := misses + (meets-misses)/2
		if !inBlocks { // The answer is wanted to a share of itself, and is often the least size that works.
			if size = least; misses >= least {
				size = min(max(int64(math.Sqrt(float64(misses)*float64(meets))), misses+1), meets-1)
			}
		}
		r, err := try(size)
		switch {
		case err != nil:
			return err
		case r.GetStallTime() <= target:
			meets, best = size, r
		case r.GetLowerBound() > target:
			misses, hopeless = size, size
		default:
			misses = size
		}
	}
	answer.StallTime, answer.ElapsedTime, answer.Proved = best.GetStallTime(), best.GetElapsedTime(), hopeless == meets-1
	shown := c.input.Shown(cacheOf(meets, inBlocks))
	if inBlocks {
		answer.CacheSize = &shown.CacheSize
	}
	if shown.CacheBytes > 0 {
		answer.CacheBytes, answer.LowerBoundBytes = &shown.CacheBytes, c.input.Shown(cacheOf(hopeless+1, inBlocks)).CacheBytes
	}
	return nil
}
