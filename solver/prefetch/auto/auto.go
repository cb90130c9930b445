// Package auto returns the best schedule and the best proof that it can find in a given time, within the cache size.
//
// On one disk that is the proven optimum. On several it starts from the reverse aggressive schedule, and then takes
// turns at raising a lower bound and at improving the schedule by a search that the bound's prices guide.
package auto

import (
	"context"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/portfolio"
)

var profile = portfolio.Profile{TimeLimit: 10 * time.Second, SearchBytes: 32 << 20, SearchPart: 0.2}

// Solve returns as soon as its schedule is proved optimal or within the options' gap, and else at the time limit, which on
// several disks is 10 s unless the options give a limit. It uses at most two threads.
func Solve(ctx context.Context, p *prefetch.Problem, opts prefetch.Options) (*prefetch.Result, error) {
	return profile.Solve(ctx, p, opts)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 { return profile.Memory(s) }
