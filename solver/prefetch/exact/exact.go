// Package exact finds a schedule with the least stall, and proves it.
//
// On one disk it solves a minimum-cost flow, at any size. On several it searches every schedule that a lower bound
// cannot rule out, which in general is possible only for small problems.
package exact

import (
	"context"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/portfolio"
)

var profile = portfolio.Profile{TimeLimit: time.Minute, SearchBytes: 256 << 20, SearchPart: 0.5, Finite: true}

// Solve returns an optimal schedule, unless a limit comes first; then it returns its best schedule and bound.
//
// On several disks the time limit is a minute unless the options give a limit. The stop reason is [prefetch.WorkLimit] if
// the search has outgrown 256 MiB and neither the schedule nor the bound still improves. It uses at most two threads.
func Solve(ctx context.Context, p *prefetch.Problem, opts prefetch.Options) (*prefetch.Result, error) {
	return profile.Solve(ctx, p, opts)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 { return profile.Memory(s) }
