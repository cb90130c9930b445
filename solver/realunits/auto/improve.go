package auto

import (
	"context"
	"errors"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/exhaust"
	"github.com/ioplan/ioplan/solver/realunits/internal/search"
)

// The tasks of the first turn have firstQuantum of work, and the later ones more, up to lastQuantum.
const (
	firstQuantum = int64(200 * time.Microsecond)
	lastQuantum  = int64(60 * time.Millisecond)
)

// maxWholeBlocksWork bounds the work for the bound of that name. Workloads that need more have small blocks, as a rule.
const maxWholeBlocksWork = int64(70 * time.Millisecond)

// improve searches until it is done.
func (r *run) improve(outer context.Context) error {
	ctx := outer
	if limit := r.opts.TimeLimit; limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, r.began.Add(time.Duration(float64(limit)*(1-tidyShare))-finishRuns*r.oneRun))
		defer cancel()
	}
	first, done := r.searchers[0], func() bool { return r.done(ctx) }
	if !done() {
		first.Reverse(ctx)
		r.gather("reverse-aggressive")
	}
	if work := bound.WholeBlocksWork(r.p.Size()); work <= maxWholeBlocksWork && !done() {
		if b, err := bound.WholeBlocks(ctx, r.p); err == nil { // It fails only when the time is up.
			r.bound, r.work = r.bound.Max(b), r.work+work
		}
	}
	if r.p.Rounds() > sampleRounds+1 && !done() {
		if err := r.learnFromSample(ctx); err != nil {
			return err
		}
	}
	if len(r.m.Versions) > 0 {
		first.Reserve(ctx, done)
		r.gather("reserve")
	}
	if !done() && !canPrice(r.p.Size()) {
		r.stop = prefetch.WorkLimit
		return nil
	}
	r.pricer = newPricer(r.m)
	for quantum := firstQuantum; !done(); quantum = min(2*quantum, lastQuantum) {
		if err := r.turn(ctx, quantum); err != nil {
			return err
		}
	}
	return outer.Err()
}

// turn runs two tasks. One works on the proof, and anneals once that has nothing more to gain. The other rounds the latest
// shares if they are new, and else anneals.
func (r *run) turn(ctx context.Context, quantum int64) (err error) {
	guide, fresh := r.pricer.guide, r.pricer.fresh
	r.pricer.fresh = nil
	least, goal := r.p.ServiceTime()+r.bound.Stall, r.goal()
	anneal := func(s *search.Searcher, work int64) {
		s.Follow(guide)
		s.Anneal(ctx, work, r.best, least, goal)
	}
	// While the shares are still moving the proof matters more, and a single thread would have to share its time.
	share := quantum
	if !r.pricer.done {
		share /= 3
	}
	effort.Both(r.opts.Threads, func() {
		switch {
		case !r.pricer.done:
			err = r.pricer.advance(ctx, quantum)
		case exhaust.Fits(r.p.Size()) && (r.exhaustive == nil || !r.exhaustive.Done):
			err = r.exhaust(ctx, quantum)
		default:
			if r.searchers[1] == nil {
				r.searchers[1] = search.New(r.m, 1)
			}
			anneal(r.searchers[1], quantum)
		}
	}, func() {
		if s := r.searchers[0]; fresh != nil {
			s.Follow(fresh)
			for range 3 {
				s.Round(ctx)
			}
		} else if guide != nil {
			anneal(s, share)
		}
	})
	r.bound = r.bound.Max(r.pricer.bound)
	if fresh != nil {
		r.gather("rounding")
	} else {
		r.gather("annealing")
	}
	return err
}

func (r *run) exhaust(ctx context.Context, work int64) error {
	if r.exhaustive == nil {
		r.exhaustive = exhaust.New(r.p)
	}
	least := r.exhaustive.Advance(work, r.best.Elapsed)
	r.bound = r.bound.Max(prefetch.Bound{Stall: least - r.p.ServiceTime(), Source: "search"})
	if r.exhaustive.Found == nil {
		return nil
	}
	result, err := realunits.NewResult(context.WithoutCancel(ctx), r.p, "search", r.exhaustive.Found, r.bound)
	if errors.As(err, new(*realunits.Violation)) { // It holds a step back, which the model does not allow.
		return nil
	}
	r.optimum = result
	return err
}
