// Package lookahead is the aggressive rule for one who sees only the current request and the next N.
//
// A free disk fetches its first missing block in that view. The fetch takes a free slot, or else evicts a block that has
// no request in view, chosen by a policy that knows only the past. If every cached block is in view, the one needed last
// goes, unless it is needed sooner than the block to fetch. Disks that can start together go in order of need.
//
// So N = 0 is the policy on demand, and a view of the whole trace takes the time of the aggressive rule. A longer view is
// not always faster. The time is linear in the requests and fetches, whatever N is.
package lookahead

import (
	"context"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/aggressive"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Policy chooses a victim among the blocks that have no request in view.
type Policy int

const (
	// LRU evicts the block used longest ago. The initial cache counts as used in the order given.
	LRU Policy = iota
	// LFU evicts the block used least often so far, and among those the one used longest ago. A count outlasts eviction.
	LFU
)

// Config says what the rule sees, and what it does without seeing. The zero value is LRU on demand.
type Config struct {
	// Requests is N: how many requests it sees after the current one, at least 0.
	Requests int64
	// Policy chooses among the blocks out of view.
	Policy Policy
}

// Check returns a [*solver.InputError] for a negative view or an unknown policy.
func (c Config) Check() error {
	if c.Requests < 0 {
		return solver.Invalid("options.lookahead", c.Requests, "it must be at least 0, which sees the current request alone")
	}
	if c.Policy != LRU && c.Policy != LFU {
		return solver.Invalid("options.policy", int(c.Policy), "it must be lru or lfu")
	}
	return nil
}

// Solve returns the rule's schedule, on any number of disks. Its bound is on schedules that know the whole future.
func Solve(ctx context.Context, p *prefetch.Problem, c Config, _ prefetch.Options) (*prefetch.Result, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	s, err := sim.Lookahead(ctx, p, int(min(c.Requests, int64(len(p.Requests())))), c.Policy == LFU)
	if err != nil {
		return nil, err
	}
	return sim.NewResult(ctx, p, "lookahead", s)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 {
	return aggressive.Memory(s) + int64(s.Requests) + 16*int64(s.Blocks)
}
