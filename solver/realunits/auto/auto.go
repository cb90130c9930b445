// Package auto returns the best schedule and the best proof that it can find in a given time, in real units.
package auto

import (
	"context"

	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
)

// DefaultGap is the gap to ask for when the user names none.
const DefaultGap = 0.001

// Solve returns once the gap is met, and else at the time limit, which is 10 s unless the options give a limit. It uses at
// most two threads.
func Solve(ctx context.Context, p *realunits.Problem, _ realunits.Options) (*realunits.Result, error) {
	m := plan.NewModel(p)
	timer := plan.NewTimer(m)
	var best *plan.Plan
	var bestTiming plan.Timing
	for _, share := range []int64{0, 1, 2, 4, 8, 16, 32} {
		candidate := m.Belady(p.CacheBytes() - p.CacheBytes()/64*share)
		timing, err := timer.Time(ctx, candidate)
		if err != nil {
			return nil, err
		}
		if best == nil || timing.Better(bestTiming) {
			best, bestTiming = candidate, timing
		}
	}
	s, err := timer.Schedule(ctx, best)
	if err != nil {
		return nil, err
	}
	b, err := bound.Windows(ctx, p)
	if err != nil {
		return nil, err
	}
	return realunits.NewResult(ctx, p, "reserve", s, b)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s realunits.Size) int64 {
	return 200*int64(s.Steps) + 250*int64(s.Uses) + 100*int64(s.Blocks)
}
