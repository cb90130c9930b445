// Package aggressive is the rule of Cao, Felten, Karlin and Li (1995) that fetches as soon as it can.
//
// A free disk fetches its next missing block into a free slot, or in place of the cached block needed last. It holds
// back only while that block is needed sooner than the one to fetch. The time is linear in the requests and fetches.
package aggressive

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Solve returns the aggressive schedule, on any number of disks.
func Solve(ctx context.Context, p *prefetch.Problem, _ prefetch.Options) (*prefetch.Result, error) {
	s, err := sim.Eager(ctx, p, len(p.Requests()))
	if err != nil {
		return nil, err
	}
	return sim.NewResult(ctx, p, "aggressive", s)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 {
	perRequest := int64(17)
	if s.DiskCount > 1 {
		perRequest += 8
	}
	return perRequest*int64(s.Requests) + 10*int64(s.Blocks)
}
