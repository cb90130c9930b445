// Package fixedhorizon is the rule of Kimbrel and others (1996) that fetches a fixed distance ahead.
//
// A free disk fetches its next missing block once that block is at most H requests ahead, into a free slot or in place
// of the cached block needed last. It holds back while that block is needed sooner than the one to fetch. The time is
// linear in the requests and fetches.
package fixedhorizon

import (
	"context"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/aggressive"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Solve returns the schedule whose horizon is the fetch time: the least that hides a fetch from an idle disk.
func Solve(ctx context.Context, p *prefetch.Problem, opts prefetch.Options) (*prefetch.Result, error) {
	return SolveWithHorizon(ctx, p, p.FetchTime(), opts)
}

// SolveWithHorizon returns the schedule for a horizon in requests. At 0 a block is fetched only when it is requested.
// A negative horizon gives a [*solver.InputError].
func SolveWithHorizon(ctx context.Context, p *prefetch.Problem, horizon int64, _ prefetch.Options) (*prefetch.Result, error) {
	if horizon < 0 {
		return nil, solver.Invalid("options.horizon", horizon, "it must be at least 0")
	}
	s, err := sim.Eager(ctx, p, int(min(horizon, int64(len(p.Requests())))))
	if err != nil {
		return nil, err
	}
	return sim.NewResult(ctx, p, "fixed-horizon", s)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 { return aggressive.Memory(s) }
