package auto

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/online"
	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
	"github.com/ioplan/ioplan/solver/realunits/internal/search"
)

const (
	// The first round's tasks have firstQuantum of work, and the later ones more, up to lastQuantum.
	firstQuantum = int64(200 * time.Microsecond)
	lastQuantum  = int64(60 * time.Millisecond)
	// tidyShare is the part of the limit that is kept for taking needless transfers out.
	tidyShare = 0.04
	// finishRuns is about how many timings of a plan the finish takes beside that.
	finishRuns = 14
)

// run is the state of one solve.
type run struct {
	p     *realunits.Problem
	opts  realunits.Options
	began time.Time

	m         *plan.Model
	searchers [2]*search.Searcher
	pricer    *pricer
	best      search.Timed
	method    string
	bound     prefetch.Bound
	stop      prefetch.StopReason
	oneRun    time.Duration // How long the first timing took.
	work      int64         // Beside that of the searchers and the pricer.
}

// start makes the first schedule and the first bound, whatever the limits.
func (r *run) start(ctx context.Context) (err error) {
	r.m = plan.NewModel(r.p)
	r.searchers[0] = search.New(r.m, 0)
	r.work = 150*int64(len(r.p.Uses())) + 60*int64(r.m.Steps)
	r.both(func() { r.bound, err = bound.Windows(ctx, r.p) }, func() {
		first := r.m.Belady(r.p.CacheBytes())
		began := time.Now()
		r.searchers[0].Try(ctx, first)
		r.oneRun = time.Since(began)
	})
	if err != nil {
		return err
	}
	r.gather("conservative")
	return ctx.Err()
}

// both runs two tasks that share nothing which they change.
func (r *run) both(one, other func()) {
	if r.opts.Threads < 2 {
		one()
		other()
		return
	}
	var (
		group    sync.WaitGroup
		panicked any
	)
	group.Go(func() {
		defer func() { panicked = recover() }()
		one()
	})
	defer func() {
		if group.Wait(); panicked != nil {
			panic(panicked) // It must reach the caller's goroutine, where it fails one call.
		}
	}()
	other()
}

// gather takes the searchers' best plan, which the given method made if it is new, and reports the progress.
func (r *run) gather(method string) {
	for _, s := range r.searchers {
		if s != nil && s.Best.Beats(r.best) {
			r.best, r.method = s.Best, method
		}
	}
	if r.opts.OnProgress != nil && r.best.Plan != nil {
		var done float64
		if r.opts.WorkLimit > 0 {
			done = float64(r.spent()) / float64(r.opts.WorkLimit)
		}
		if r.opts.TimeLimit > 0 {
			done = max(done, float64(time.Since(r.began))/float64(r.opts.TimeLimit))
		}
		r.opts.OnProgress(prefetch.Progress{
			Phase: "improving the schedule and the bound", Done: min(done, 1),
			HasSchedule: true, Stall: r.best.Elapsed - r.p.ServiceTime(), LowerBound: r.bound.Stall,
		})
	}
}

func (r *run) spent() int64 {
	work := r.work
	for _, s := range r.searchers {
		if s != nil {
			work += s.Work()
		}
	}
	if r.pricer != nil {
		work += r.pricer.work
	}
	return work
}

// goal returns the greatest elapsed time with which the search may end.
func (r *run) goal() int64 {
	least := r.p.ServiceTime() + r.bound.Stall
	goal := least + int64(min(float64(least)*r.opts.Gap*(1-1e-12), 1<<60))
	if target := r.opts.StallTarget; target != nil {
		if r.bound.Stall > *target {
			return math.MaxInt64
		}
		goal = max(goal, r.p.ServiceTime()+min(*target, 1<<60))
	}
	return goal
}

// done reports whether the search must end, and notes why.
func (r *run) done(ctx context.Context) bool {
	elapsed := min(r.best.Elapsed, r.searchers[0].Best.Elapsed)
	switch limit := float64(r.opts.WorkLimit); {
	case elapsed == r.p.ServiceTime()+r.bound.Stall:
		r.stop = prefetch.Completed
	case elapsed <= r.goal():
		r.stop = prefetch.Tolerance
	case limit > 0 && float64(r.spent()) >= limit*(1-tidyShare):
		r.stop = prefetch.WorkLimit
	case ctx.Err() != nil:
		r.stop = prefetch.TimeLimit
	default:
		return false
	}
	return true
}

// improve searches until it is done.
func (r *run) improve(outer context.Context) error {
	ctx := outer
	if limit := r.opts.TimeLimit; limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, r.began.Add(time.Duration(float64(limit)*(1-tidyShare))-finishRuns*r.oneRun))
		defer cancel()
	}
	if !r.done(ctx) {
		r.imitateAggressive(ctx)
	}
	r.searchers[0].Reserve(ctx, func() bool { return r.done(ctx) })
	r.gather("reserve")
	for quantum := firstQuantum; !r.done(ctx); quantum = min(2*quantum, lastQuantum) {
		if err := r.round(ctx, quantum); err != nil {
			return err
		}
	}
	return outer.Err()
}

func (r *run) imitateAggressive(ctx context.Context) {
	r.work += 300 * int64(len(r.p.Uses()))
	s, err := online.Run(ctx, r.p, online.Rule{View: r.m.Steps, Prefetches: true})
	if err != nil {
		return
	}
	if p, err := r.m.Imitate(ctx, s); err == nil {
		r.searchers[0].Restyle(ctx, p)
		r.gather("aggressive")
	}
}

// round lets one task anneal, and the other solve the relaxation or, once that is solved, anneal too.
func (r *run) round(ctx context.Context, quantum int64) (err error) {
	if r.pricer == nil {
		r.pricer = newPricer(r.m)
	}
	guide, fresh := r.pricer.takeGuide()
	least, goal := r.p.ServiceTime()+r.bound.Stall, r.goal()
	anneal := func(s *search.Searcher) {
		s.Follow(guide)
		s.Anneal(ctx, quantum, r.best, least, goal)
	}
	r.both(func() {
		if !r.pricer.solved {
			err = r.pricer.advance(ctx, quantum)
			return
		}
		if r.searchers[1] == nil {
			r.searchers[1] = search.New(r.m, 1)
		}
		anneal(r.searchers[1])
	}, func() {
		switch s := r.searchers[0]; {
		case fresh:
			s.Follow(guide)
			for range 3 {
				s.Round(ctx)
			}
		case guide != nil && r.pricer.ripe:
			anneal(s)
		}
	})
	r.pricer.ripe = r.pricer.nearlySolved
	r.bound = r.bound.Max(r.pricer.bound)
	if fresh {
		r.gather("rounding")
	} else {
		r.gather("annealing")
	}
	return err
}

// finish tidies the best plan, and replays it.
func (r *run) finish(ctx context.Context) (*realunits.Result, error) {
	s := r.searchers[0]
	s.Best = r.best
	tidying, limit := ctx, r.opts.WorkLimit
	if r.opts.TimeLimit > 0 {
		var cancel context.CancelFunc
		tidying, cancel = context.WithDeadline(ctx, r.began.Add(r.opts.TimeLimit))
		defer cancel()
	}
	if limit <= 0 {
		limit = r.opts.TimeLimit
	}
	s.Tidy(tidying, int64(float64(min(limit, DefaultTimeLimit))*tidyShare))
	schedule, err := s.Timer().Schedule(ctx, s.Best.Plan)
	if err != nil {
		return nil, err
	}
	result, err := realunits.NewResult(ctx, r.p, r.method, schedule, r.bound)
	if err != nil {
		return nil, err
	}
	if result.StopReason = r.stop; result.Optimal() {
		result.StopReason = prefetch.Completed
	}
	for _, s := range r.searchers {
		if s != nil {
			result.Iterations += s.Timings
		}
	}
	return result, nil
}
