package kamathflow

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// The work of a request in each step, which was fitted to the public traces and is about the time on one core.
const (
	rerouteWork  = 600 * time.Nanosecond
	priceWork    = 100 * time.Nanosecond
	reachWork    = 6 * time.Nanosecond  // More in both, for each request that a fetch can hide behind.
	edgeWork     = 60 * time.Nanosecond // In measuring, for the cache and for each disk.
	roundingWork = 400 * time.Nanosecond
)

// search alternates passes over the network with checks of how far the cost is from the dual value.
type search struct {
	problem    *prefetch.Problem
	opts       Options
	epsilon    float64
	disks      round.Disks
	extraSlots int // What rounding needs in order to keep the cost.
	allowed    int // The extra slots that the result may use.

	network *network
	plan    round.Plan // The flow, averaged over the recent passes.
	best    *round.Best
	shifts  int // How many have been tried.
	flow    Flow
	floor   prefetch.Bound // From one pass over the trace, for as long as the dual value proves less.
}

func newSearch(p *prefetch.Problem, opts Options) *search {
	n, disks := len(p.Requests()), round.UsedDisks(p)
	s := &search{
		problem: p, opts: opts, epsilon: DefaultEpsilon, disks: disks, extraSlots: len(disks.Numbers) - 1,
		plan: round.Plan{Starts: make([]float64, n*len(disks.Numbers)), Evicted: make([]float64, n)},
	}
	if opts.Epsilon != nil {
		s.epsilon = *opts.Epsilon
	}
	if !opts.ForbidExtraSlots {
		s.allowed = s.extraSlots
	}
	s.best = round.NewBest(p, disks, s.allowed)
	return s
}

// run makes a first schedule, and then improves the flow until it is good enough or a limit comes. began is when the
// time limit started.
func (s *search) run(ctx context.Context, began time.Time) (reason prefetch.StopReason, err error) {
	if s.floor, err = sim.Bound(ctx, s.problem); err != nil {
		return 0, err
	}
	roundingBegan := time.Now()
	if err := s.roundDemandFlow(ctx); err != nil {
		return 0, err
	}
	// The passes leave time for a last rounding, and that leaves time to make and replay the schedule.
	timed, passes := ctx, ctx
	if s.opts.TimeLimit > 0 || s.opts.WorkLimit == 0 {
		deadline, rounding := began.Add(cmp.Or(s.opts.TimeLimit, DefaultTimeLimit)), time.Since(roundingBegan)
		var stopRounding, stopPasses context.CancelFunc
		timed, stopRounding = context.WithDeadline(ctx, deadline.Add(-rounding))
		defer stopRounding()
		passes, stopPasses = context.WithDeadline(ctx, deadline.Add(-4*rounding))
		defer stopPasses()
	}
	passes, cancel := effort.Within(passes, 0, s.opts.WorkLimit)
	defer cancel()
	switch err := s.improve(timed, passes); {
	case ctx.Err() != nil:
		return 0, ctx.Err()
	case err != nil && !errors.Is(err, context.DeadlineExceeded):
		return 0, err
	case s.flow.Converged:
		return prefetch.Completed, nil
	case err == nil && effort.Exhausted(passes):
		return prefetch.WorkLimit, nil
	}
	return prefetch.TimeLimit, nil
}

// roundDemandFlow rounds the flow with which the algorithm starts, which needs no network.
func (s *search) roundDemandFlow(ctx context.Context) error {
	for t, block := range s.problem.Requests() {
		s.plan.Starts[t*len(s.disks.Numbers)+int(s.disks.Of[block])], s.plan.Evicted[t] = 1, 1
	}
	outcome, err := s.best.Try(ctx, s.plan, s.allowed, round.Shift(0))
	s.flow.RoundedCost, s.flow.RoundedStall = outcome.Cost, outcome.RoundedStall
	s.flow.FractionalCost = float64(s.problem.FetchTime()) * float64(len(s.plan.Evicted))
	return err
}

// improve makes passes until the flow has converged or the second context ends, and then rounds the flow as it stands.
// If the first context ends it returns that one's error, and the best rounding so far stays.
func (s *search) improve(ctx, passes context.Context) (err error) {
	if passes.Err() != nil {
		return nil //nolint:nilerr // The first schedule is the answer.
	}
	if s.network, err = newNetwork(ctx, s.problem, s.disks); err != nil {
		return err
	}
	g, n := s.network, time.Duration(len(s.plan.Evicted))
	measuring := n * edgeWork * time.Duration(len(g.disks)+1)
	for effort.Spend(passes, measuring) && g.each(passes, rerouteWork, g.reroute) {
		s.flow.Passes++
		pass := s.flow.Passes
		if err := cmp.Or(g.blend(ctx, s.plan, recentShare(pass)), g.measure(ctx, pass)); err != nil {
			return err
		}
		if pass > 1 && pass%passesPerCheck != 0 {
			continue
		}
		s.flow.DualValue = max(s.flow.DualValue, g.dual(passes))
		if err := s.round(ctx); err != nil || s.flow.Converged {
			return err
		}
		if !effort.Spend(passes, measuring+n*roundingWork*time.Duration(s.shiftsPerCheck())) {
			return nil
		}
		if err := g.measure(ctx, 0); err != nil {
			return err
		}
	}
	if err := cmp.Or(g.blend(ctx, s.plan, recentShare(s.flow.Passes+1)), g.measure(ctx, 0)); err != nil {
		return err
	}
	return s.round(ctx)
}

// shiftsPerCheck returns how many fresh shifts a check tries: several if the trace is short.
func (s *search) shiftsPerCheck() int { return min(max(4096/len(s.plan.Evicted), 1), 8) }

// round rounds the recent flows, and reports the state.
func (s *search) round(ctx context.Context) error {
	if s.shifts == 0 && s.flow.Passes > 0 {
		s.best.Supersede() // The first schedule owes nothing to the lengths, and stands only until a pass is rounded.
	}
	for range s.shiftsPerCheck() {
		outcome, err := s.best.TryBoth(ctx, s.plan, s.extraSlots, round.Shift(s.shifts))
		if s.flow.RoundedStall = s.best.RoundedStall; err != nil {
			return err
		}
		if s.shifts == 0 && s.flow.Passes > 0 || outcome.Cost < s.flow.RoundedCost {
			s.flow.RoundedCost = outcome.Cost
		}
		s.shifts++
	}
	s.flow.FractionalCost, s.flow.Overload = s.network.cost, s.network.overload
	s.flow.Converged = s.converged()
	if s.opts.OnFlow != nil {
		s.opts.OnFlow(s.flow)
	}
	s.opts.Report(prefetch.Progress{Phase: "rerouting", HasSchedule: true, Stall: s.best.Stall, LowerBound: s.bound().Stall})
	return nil
}

// converged reports whether the cost is within epsilon of the dual value, rounded up.
//
// Extra slots can take a rounding under the cost of every flow long before the dual value is near its best. So on
// several disks the fractional cost must be as close, or the bound would be needlessly weak.
func (s *search) converged() bool {
	target := (1 + s.epsilon) * math.Ceil(s.flow.DualValue)
	return float64(s.flow.RoundedCost) <= target && (s.extraSlots == 0 || s.flow.FractionalCost <= target+0.5)
}

func (s *search) bound() prefetch.Bound {
	disks := int64(s.problem.DiskCount())
	return prefetch.Bound{Stall: (int64(math.Ceil(s.flow.DualValue)) + disks - 1) / disks, Source: "flow-dual"}.Max(s.floor)
}
