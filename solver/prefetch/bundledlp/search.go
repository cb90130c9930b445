package bundledlp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/lp"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

const (
	method   = "bundled-lp"
	maxDives = 8
)

// search is one call of Solve.
type search struct {
	problem    *prefetch.Problem
	opts       Options
	z          int
	disks      round.Disks
	extraSlots int
	engine     lp.Engine
	memoryCap  int64
	began      time.Time
}

// newSearch checks the options and the size. It leaves the engine unset.
func newSearch(p *prefetch.Problem, opts Options) (*search, error) {
	z, err := opts.bundleSize(p.DiskCount())
	if err != nil {
		return nil, err
	}
	s := &search{problem: p, opts: opts, z: z, disks: round.UsedDisks(p), began: time.Now()}
	span := opts.span(len(p.Requests()))
	size, err := dimensions{span, p.FetchTime(), groupSizes(s.disks.Numbers, z)}.count()
	if err != nil {
		return nil, err
	}
	// The cap is on address space, much of which CLP reserves and never touches.
	s.memoryCap = 2*size.memory(span, p.BlockCount()) + 512<<20
	if !opts.ForbidExtraSlots {
		s.extraSlots = len(s.disks.Numbers) - 1
	}
	return s, nil
}

func (s *search) timeLimit() time.Duration { return cmp.Or(s.opts.TimeLimit, DefaultTimeLimit) }

// solve runs the engine within the time limit and the memory cap, and names the remedy if it reaches either.
func (s *search) solve(ctx context.Context, m *model) (*lp.Solution, error) {
	limit := s.timeLimit()
	limited, cancel := context.WithDeadline(ctx, s.began.Add(limit))
	defer cancel()
	solution, err := s.engine.Solve(limited, m.Model)
	switch {
	case err == nil:
	case ctx.Err() != nil && !errors.Is(err, ctx.Err()):
		err = ctx.Err()
	case ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("the time limit of %v came before the LP was solved (%w); raise options.time_limit (--time-limit), %s",
			limit, err, smallerModel)
	case errors.Is(err, lp.ErrMemory):
		err = fmt.Errorf("%w: %w", &solver.LimitError{
			What: "the memory that CLP asked for, in bytes, at least,", Size: s.memoryCap + 1, Limit: s.memoryCap,
			Remedy: smallerModel,
		}, err)
	}
	return solution, err
}

// whole solves one LP for the whole trace.
func (s *search) whole(ctx context.Context) (*Result, error) {
	p := s.problem
	bound := prefetch.ColdBound(p)
	m, err := newModel(ctx, p, s.disks, modelChoice{z: s.z, slots: p.Slots()})
	if err != nil {
		return nil, err
	}
	s.opts.Report(prefetch.Progress{Phase: fmt.Sprintf("solving the LP of %d bundles", m.size.bundles), LowerBound: bound.Stall})
	solution, err := s.solve(ctx, m)
	if err != nil {
		return nil, err
	}
	r := &Result{
		BundleSize: s.z, Value: solution.Cost, Bundles: m.size.bundles, Windows: 1,
		PromisedFactor: promisedFactor(p.DiskCount(), s.z),
	}
	bound = prefetch.Bound{Stall: int64(math.Ceil(max(solution.Bound, 0) / r.PromisedFactor)), Source: "lp"}.Max(bound)
	// The LP value is at most rho times the optimum, so a stall under it is also under rho times this bound.
	confirms := func(stall int64) bool { return float64(stall) <= r.PromisedFactor*float64(bound.Stall) }
	enough := func(stall int64) bool { return confirms(stall) || time.Since(s.began) > s.timeLimit() }

	best, reason := round.NewBest(p, s.disks, s.extraSlots), prefetch.Completed
	for {
		if err := roundPlan(ctx, best, m.plan(solution.Values), s.extraSlots, enough); err != nil {
			return nil, err
		}
		progress := prefetch.Progress{Phase: "rounding", HasSchedule: true, Stall: best.Stall, LowerBound: bound.Stall}
		s.opts.Report(progress)
		if confirms(best.Stall) || !m.fix(solution.Values) {
			break
		}
		if r.Dives == maxDives {
			reason = prefetch.WorkLimit
			break
		}
		r.Dives++
		progress.Phase, progress.Done = "diving", float64(r.Dives-1)/maxDives
		s.opts.Report(progress)
		if solution, err = s.solve(ctx, m); errors.Is(err, lp.ErrInfeasible) {
			break
		} else if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
			reason = prefetch.TimeLimit
			break
		} else if err != nil {
			return nil, err
		}
	}
	replayed, err := prefetch.NewResult(ctx, p, method, best.Schedule(), bound, s.extraSlots)
	if err != nil {
		return nil, err
	}
	r.Result = *replayed
	r.StopReason, r.Iterations = reason, int64(1+r.Dives)
	if confirms(r.Stall) {
		r.ProvedFactor = r.PromisedFactor
	}
	return r, nil
}
