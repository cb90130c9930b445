// Package reverseaggressive is the rule of Kimbrel and Karlin (1996) that balances the load of several disks.
//
// It applies the aggressive rule with time running backwards, where a fetch occupies the disk of the block that leaves
// the cache. Each disk then gives up as many blocks as it has time to fetch, so a busy disk keeps more of the cache.
// The schedule is the fastest one that makes the fetches so chosen. The time is linear in the requests.
package reverseaggressive

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Solve returns the reverse aggressive schedule, on any number of disks.
func Solve(ctx context.Context, p *prefetch.Problem, _ prefetch.Options) (*prefetch.Result, error) {
	m := plan.NewModel(p)
	pl, err := m.ReverseAggressive(ctx)
	if err != nil {
		return nil, err
	}
	s, err := m.Schedule(ctx, pl)
	if err != nil {
		return nil, err
	}
	return sim.NewResult(ctx, p, "reverse-aggressive", s)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 {
	return 54*int64(s.Requests) + 14*int64(s.Blocks) + 128*int64(s.DiskCount)
}
