package prefetch

import (
	"context"
	"fmt"
	"time"
)

// Options holds what every solver accepts. The zero value is a valid choice.
type Options struct {
	// TimeLimit is how long a solver may search. At the limit it returns its best schedule and a valid bound.
	// Zero means the solver's default. A first schedule is always finished, so a one-pass rule ignores the limit.
	TimeLimit time.Duration
	// WorkLimit stops a search after an amount of counted work that takes about this long on one core. It replaces the
	// solver's default time limit. The schedule and the bound are then the same on every run and with any number of
	// threads, unless TimeLimit is set too and comes first. Zero means no limit.
	WorkLimit time.Duration
	// Gap lets the solvers of packages auto and exact stop once [Result.Gap] is proved to be at most this; 0.001 is 0.1%.
	// The stop reason is then [Tolerance]. Zero asks for the optimum.
	Gap float64
	// Threads is how many goroutines a solver may keep busy. Zero means 1.
	Threads int
	// OnProgress, if set, is called as the work goes on, never concurrently. It must return quickly.
	OnProgress func(Progress)
}

// Report calls OnProgress if it is set.
func (o Options) Report(p Progress) {
	if o.OnProgress != nil {
		o.OnProgress(p)
	}
}

// Progress is a solver's state part of the way through.
type Progress struct {
	// Phase says in a few words what the solver is doing.
	Phase string
	// Done is the share of the phase that is finished, from 0 to 1. It is 0 if that is unknown.
	Done float64
	// HasSchedule reports whether a schedule has been found.
	HasSchedule bool
	// Stall is the stall of the best schedule so far, if there is one.
	Stall int64
	// LowerBound is the best bound so far.
	LowerBound int64
}

// Bound is a proved lower bound.
type Bound struct {
	// Stall is a time that every schedule within the cache size stalls at least.
	Stall int64
	// Source names the argument that proves it, such as "dual" or "pooled".
	Source string
}

// Max returns the stronger bound, and b if they are equal.
func (b Bound) Max(other Bound) Bound {
	if other.Stall > b.Stall {
		return other
	}
	return b
}

// StopReason says why a solver returned.
type StopReason int

const (
	// Completed means that the algorithm ran to its end.
	Completed StopReason = iota
	// TimeLimit means that the time limit came first.
	TimeLimit
	// Tolerance means that the result came as close to the bound as the caller asked for.
	Tolerance
	// WorkLimit means that the search reached Options.WorkLimit, or a limit of its own on memory or steps.
	WorkLimit
)

// Result is a replayed schedule with what was proved about it.
type Result struct {
	Cost
	// Schedule has passed Replay, which gave Cost.
	Schedule Schedule
	// Bound holds for schedules within the cache size. A schedule with extra slots may stall less.
	Bound Bound
	// Method names the algorithm that made the schedule.
	Method string
	// StopReason says why the solver returned.
	StopReason StopReason
	// FewestFetches reports a proof that no optimal schedule has fewer fetches.
	FewestFetches bool
	// ProvedFactor, unless it is 0, is proved for this result: Stall is at most ProvedFactor times the optimal stall.
	ProvedFactor float64
	// Iterations counts the solver's main steps: paths, passes or search nodes. It is 0 for a one-pass rule.
	Iterations int64
}

// NewResult replays a solver's schedule and pairs it with a bound. A schedule that fails the replay, or that beats the
// bound without extra slots, is a fault in the solver and gives an error.
func NewResult(ctx context.Context, p *Problem, method string, s Schedule, bound Bound, extraSlots int) (*Result, error) {
	cost, err := Replay(ctx, p, s, ReplayOptions{MaxExtraSlots: extraSlots})
	if err != nil {
		return nil, fmt.Errorf("replaying the schedule of %s: %w", method, err)
	}
	if cost.ExtraSlots == 0 && cost.Stall < bound.Stall {
		return nil, fmt.Errorf("%s stalls %d, under the %s bound of %d", method, cost.Stall, bound.Source, bound.Stall)
	}
	return &Result{Cost: cost, Schedule: s, Bound: bound, Method: method}, nil
}

// Optimal reports whether the schedule is proved to stall the least of all within the cache size.
func (r *Result) Optimal() bool { return r.ExtraSlots == 0 && r.Stall == r.Bound.Stall }

// Gap returns the elapsed time over the bound's elapsed time, less 1: at most how much longer the schedule takes than
// the best one. It can be negative only for a schedule with extra slots.
func (r *Result) Gap() float64 {
	requests := r.Elapsed - r.Stall
	return float64(r.Stall-r.Bound.Stall) / float64(requests+r.Bound.Stall)
}

// ColdBound returns the bound that the first requests to blocks give, in time linear in the block count.
//
// If request t (from 0) is to the j-th block of its disk that the initial cache lacks, that disk has made at least j
// fetches, one after another, before t is served. So the stall up to then is at least j*F - t.
func ColdBound(p *Problem) Bound {
	cached := make([]bool, p.BlockCount())
	for _, block := range p.initial {
		cached[block] = true
	}
	busy := make([]int64, p.diskCount)
	bound := Bound{Source: "cold-misses"}
	for block, t := range p.first { // Blocks are numbered in order of first request.
		if !cached[block] && int(t) < len(p.Requests()) {
			busy[p.disks[block]] += p.fetchTime
			bound.Stall = max(bound.Stall, busy[p.disks[block]]-int64(t))
		}
	}
	return bound
}
