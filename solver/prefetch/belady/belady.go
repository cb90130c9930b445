// Package belady is demand fetching with Belady's rule (1966): the victim is the block needed last.
//
// It makes the fewest fetches possible, and waits the full fetch time for each. The time is linear in the requests.
package belady

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Solve returns Belady's schedule. The number of disks makes no difference to it.
func Solve(ctx context.Context, p *prefetch.Problem, _ prefetch.Options) (*prefetch.Result, error) {
	s, err := sim.Belady(ctx, p)
	if err != nil {
		return nil, err
	}
	return sim.NewResult(ctx, p, "belady", s)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 { return 17*int64(s.Requests) + 10*int64(s.Blocks) }
