package bundledlp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/lp"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

const (
	method     = "bundled-lp"
	simpleRule = "belady-evictions"
	maxDives   = 8
)

// search is one call of Solve.
type search struct {
	problem    *prefetch.Problem
	opts       Options
	z          int
	disks      round.Disks
	extraSlots int
	cutting    cutting
	dims       dimensions // Of the longest LP.
	groups     []group
	engine     lp.Engine
	memoryCap  int64

	began    time.Time
	deadline time.Time // When to stop searching in order to end at the time limit. Zero if there is none for the whole.
	meter    meter
	fallback *round.Best    // Belady's evictions.
	floor    prefetch.Bound // From one pass over the trace.
}

// newSearch checks the options and the size. It leaves the engine unset.
func newSearch(p *prefetch.Problem, opts Options) (*search, error) {
	z, err := opts.bundleSize(p.DiskCount())
	if err == nil {
		err = checkFetchTime(p.FetchTime(), "choose another solver")
	}
	if err != nil {
		return nil, err
	}
	s := &search{problem: p, opts: opts, z: z, disks: round.UsedDisks(p), began: time.Now()}
	whole := dimensions{len(p.Requests()), p.FetchTime(), groupSizes(s.disks.Numbers, z)}
	s.cutting = cutting{whole.requests, whole.span(opts, tangle(p))}
	s.dims = whole.first(s.cutting.span)
	if limit := s.dims.tooLarge(); limit != nil {
		limit.Remedy = "leave the window unset, or " + shorterWindows(s.dims.longestFit())
		return nil, limit
	}
	if s.groups, err = s.dims.newGroups(); err != nil {
		return nil, err
	}
	// The cap is on address space, much of which CLP reserves and never touches.
	s.memoryCap = 2*s.dims.memory(p.BlockCount()) + 512<<20
	if !opts.ForbidExtraSlots {
		s.extraSlots = len(s.disks.Numbers) - 1
	}
	s.meter.limit, s.meter.spent = opts.WorkLimit, make([]time.Duration, s.cutting.lanes())
	return s, nil
}

// run makes a first schedule, which also tells how long the last steps will take, and then solves the LPs.
func (s *search) run(ctx context.Context) (_ *Result, err error) {
	if s.floor, err = sim.Bound(ctx, s.problem); err != nil {
		return nil, err
	}
	began := time.Now()
	s.fallback = round.NewBest(s.problem, s.disks, 0)
	if _, err := s.fallback.TryWalk(ctx, 0, func(w *round.Walk) error { return w.FollowBelady(ctx, s.cutting.requests) }); err != nil {
		return nil, err
	}
	limited := ctx
	if s.opts.TimeLimit > 0 || s.opts.WorkLimit == 0 && !s.limitsEachWindow() {
		s.deadline = s.began.Add(cmp.Or(s.opts.TimeLimit, DefaultTimeLimit) - 3*time.Since(began))
		var cancel context.CancelFunc
		limited, cancel = context.WithDeadline(ctx, s.deadline)
		defer cancel()
	}
	if s.cutting.windows() > 1 {
		return s.inWindows(ctx, limited)
	}
	return s.whole(ctx, limited)
}

// limitsEachWindow reports whether the default time limit applies to each window, and none to the whole.
func (s *search) limitsEachWindow() bool {
	return s.opts.Window > 0 && s.cutting.windows() > 1 && s.opts.TimeLimit == 0 && s.opts.WorkLimit == 0
}

func (s *search) late() bool { return !s.deadline.IsZero() && time.Now().After(s.deadline) }

// stopReason sorts an error into a limit of the search, which is no failure, and the rest. ctx is the caller's.
func stopReason(ctx context.Context, err error) (prefetch.StopReason, error) {
	switch {
	case ctx.Err() != nil:
		return 0, ctx.Err()
	case errors.Is(err, context.DeadlineExceeded):
		return prefetch.TimeLimit, nil
	case errors.Is(err, errWork), errors.Is(err, errSize):
		return prefetch.WorkLimit, nil
	}
	return prefetch.Completed, err
}

// finish replays the best rounding into a result, and names the method that made it.
func (s *search) finish(ctx context.Context, r *Result, best *round.Best, bound prefetch.Bound, reason prefetch.StopReason) (*Result, error) {
	name := method
	if r.Unplanned == s.cutting.requests {
		name, best = simpleRule, s.fallback
	} else if r.Unplanned > 0 {
		name += "+" + simpleRule
	}
	replayed, err := best.Result(ctx, name, bound.Max(s.floor))
	if err != nil {
		return nil, err
	}
	r.Result, r.RoundedStall, r.Unfinished = *replayed, best.RoundedStall, r.Unfinished || r.Unplanned > 0
	r.BundleSize, r.Windows, r.Window = s.z, s.cutting.windows(), s.cutting.span
	r.StopReason, r.Iterations = reason, r.Rounds+int64(r.Dives)
	return r, nil
}

// whole solves one LP for the whole trace. limited is ctx with the search's deadline.
func (s *search) whole(ctx, limited context.Context) (*Result, error) {
	p := s.problem
	r := &Result{PromisedFactor: promisedFactor(p.DiskCount(), s.z), Bundles: s.dims.bundles()}
	m, bound := s.newMaster(p, s.disks, 0), prefetch.ColdBound(p)
	phase := fmt.Sprintf("solving the LP of %d bundles", r.Bundles)
	s.opts.Report(prefetch.Progress{Phase: phase, LowerBound: bound.Stall})
	reason, err := stopReason(ctx, m.generate(limited, 0, func(prices *pricer, ratio float64) error {
		if err := m.prove(limited, prices, ratio); err != nil {
			return err
		}
		bound = prefetch.Bound{Stall: int64(math.Ceil(m.bound / r.PromisedFactor)), Source: "lp"}.Max(bound)
		s.opts.Report(prefetch.Progress{Phase: fmt.Sprintf("%s, after round %d", phase, m.rounds), LowerBound: bound.Stall})
		return nil
	}))
	if err != nil {
		return nil, err
	}
	if m.solution == nil {
		r.Unplanned = len(p.Requests())
		return s.finish(ctx, r, nil, bound, reason)
	}
	r.Bundles = 0
	r.add(m.tally())

	// The LP value is at most rho times the optimum, so a stall under it is also under rho times the finished LP's bound.
	confirms := func(stall int64) bool { return float64(stall) <= r.PromisedFactor*float64(bound.Stall) }
	best := round.NewBest(p, s.disks, s.extraSlots)
	for {
		if err := s.roundPlan(ctx, best, m.plan(), confirms); err != nil {
			return nil, err
		}
		progress := prefetch.Progress{Phase: "rounding", HasSchedule: true, Stall: best.Stall, LowerBound: bound.Stall}
		s.opts.Report(progress)
		if reason != prefetch.Completed || confirms(best.Stall) || !m.fix(m.solution.Values) {
			break
		}
		if r.Dives == maxDives {
			reason = prefetch.WorkLimit
			break
		}
		r.Dives++
		progress.Phase, progress.Done = "diving", float64(r.Dives-1)/maxDives
		s.opts.Report(progress)
		if reason, err = stopReason(ctx, m.solve(limited, m.requests())); errors.Is(err, lp.ErrInfeasible) || reason != prefetch.Completed {
			break
		} else if err != nil {
			return nil, err
		}
	}
	if r, err = s.finish(ctx, r, best, bound, reason); err == nil && float64(r.Stall) <= r.PromisedFactor*float64(r.Bound.Stall) {
		r.ProvedFactor = r.PromisedFactor
	}
	return r, err
}
