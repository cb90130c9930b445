package bundledlp

import (
	"context"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

// inWindows solves an LP for each window of span requests. One walk over the whole trace follows the windows' plans in
// turn, so it carries the cache and the busy disks across, and knows which blocks are needed after a window's end.
func (s *search) inWindows(ctx context.Context, span int) (*Result, error) {
	p, n := s.problem, len(s.problem.Requests())
	r, bound := &Result{BundleSize: s.z}, prefetch.ColdBound(p)
	walk := round.NewWalk(p, s.disks)
	walk.Reset(s.extraSlots)
	for from := 0; from < n; r.Windows++ {
		s.opts.Report(prefetch.Progress{Phase: "solving windows", Done: float64(from) / float64(n), LowerBound: bound.Stall})
		if s.opts.TimeLimit == 0 {
			s.began = time.Now()
		}
		to := min(from+span, n)
		m, err := s.windowModel(ctx, from, to, walk.Cached())
		if err != nil {
			return nil, err
		}
		solution, err := s.solve(ctx, m)
		if err != nil {
			return nil, err
		}
		r.Value += solution.Cost
		r.Bundles += m.size.bundles
		plan := m.plan(solution.Values)
		shift, _, err := bestShift(ctx, round.NewBest(m.problem, m.disks, 0), plan, 0)
		if err != nil {
			return nil, err
		}
		// The end of a window is planned as if nothing came after it, so it is planned again in the next.
		kept := to - from
		if to < n {
			kept -= kept / 4
		}
		if err := walk.Follow(ctx, plan, []float64{shift}, kept); err != nil {
			return nil, err
		}
		from += kept
	}
	replayed, err := prefetch.NewResult(ctx, p, method, walk.Schedule(), bound, s.extraSlots)
	if err != nil {
		return nil, err
	}
	r.Result = *replayed
	r.Iterations = int64(r.Windows)
	return r, nil
}

// windowModel builds the LP of the requests in [from, to). Its problem has the extra slots, which may be in use at its
// start, and names the blocks by their numbers in the whole problem. The LP itself keeps to the cache size.
func (s *search) windowModel(ctx context.Context, from, to int, cached []int32) (*model, error) {
	p := s.problem
	in := prefetch.Instance{CacheSize: int64(p.Slots() + s.extraSlots), FetchTime: p.FetchTime()}
	requested := map[int32]bool{}
	for _, block := range p.Requests()[from:to] {
		in.Requests = append(in.Requests, int64(block))
		requested[block] = true
	}
	for _, block := range cached {
		if requested[block] { // Any other is as good as a free slot.
			in.InitialCache = append(in.InitialCache, int64(block))
		}
	}
	window, err := prefetch.NewProblem(in)
	if err != nil {
		return nil, err
	}
	disks := round.Disks{Numbers: s.disks.Numbers, Of: make([]int32, window.BlockCount())}
	for block := range disks.Of {
		disks.Of[block] = s.disks.Of[window.ID(int32(block))]
	}
	return newModel(ctx, window, disks, modelChoice{z: s.z, slots: p.Slots()})
}
