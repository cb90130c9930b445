package bundledlp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

const (
	// laneWindows is the number of windows in a lane. Within a lane, each window starts from the cache that the one
	// before it leaves. A lane starts from the cache that Belady's rule would hold, so lanes can be solved side by side.
	laneWindows = 4
	// leastWindowGain is the share of a window's elapsed time that a round must gain for another to follow, in the windows
	// that Solve chooses. Their ends cost more than the last rounds would win.
	leastWindowGain = 0.0025
)

// cutting is how a trace is cut into windows. The end of a window is planned as if nothing came after it, so its last
// quarter is planned again in the next.
type cutting struct{ requests, span int }

func (c cutting) stride() int  { return c.span - c.span/4 }
func (c cutting) windows() int { return 1 + (c.requests-c.span+c.stride()-1)/c.stride() }
func (c cutting) lanes() int   { return (c.windows() + laneWindows - 1) / laneWindows }

// window returns the requests of a window's LP, [from, to), and how many of them follow its plan.
func (c cutting) window(i int) (from, to, kept int) {
	from = i * c.stride()
	if from+c.span >= c.requests {
		return from, c.requests, c.requests - from
	}
	return from, from + c.span, c.stride()
}

// solvedWindow is a window whose LP has a solution.
type solvedWindow struct {
	tally

	from, kept int
	plan       round.Plan
	shift      float64
	work       time.Duration // Its lane's, when it ended.
}

func (w *solvedWindow) lead(ctx context.Context, walk *round.Walk) error {
	return walk.Follow(ctx, w.plan, []float64{w.shift}, w.kept)
}

// lane is what became of a run of windows.
type lane struct {
	solved []solvedWindow
	reason prefetch.StopReason
}

// inWindows solves an LP for each window. One walk over the whole trace then follows the windows' plans in turn, so it
// carries the cache and the busy disks across, and knows which blocks are needed after a window's end.
func (s *search) inWindows(ctx, limited context.Context) (*Result, error) {
	lanes, err := s.solveLanes(ctx, limited)
	if err != nil {
		return nil, err
	}
	solved, reason := s.withinLimit(lanes)
	r := &Result{Unplanned: s.cutting.requests}
	for _, w := range solved {
		r.add(w.tally)
		r.Unplanned -= w.kept
	}
	if len(solved) == 0 {
		return s.finish(ctx, r, nil, s.floor, reason)
	}
	best := round.NewBest(s.problem, s.disks, s.extraSlots)
	_, err = best.TryWalk(ctx, s.extraSlots, func(walk *round.Walk) error {
		for _, w := range solved {
			if err := walk.FollowBelady(ctx, w.from); err != nil {
				return err
			}
			if err := w.lead(ctx, walk); err != nil {
				return err
			}
		}
		return walk.FollowBelady(ctx, s.cutting.requests)
	})
	if err != nil {
		return nil, err
	}
	return s.finish(ctx, r, best, s.floor, reason)
}

// withinLimit returns the solved windows in order, less any that one thread would not have reached within the work
// limit. The first lane always sees the true count, so all of its windows stay.
func (s *search) withinLimit(lanes []lane) (solved []solvedWindow, reason prefetch.StopReason) {
	var before time.Duration
	for i, l := range lanes {
		for _, w := range l.solved {
			if i > 0 && !s.meter.allows(before+w.work) {
				return solved, prefetch.WorkLimit
			}
			solved = append(solved, w)
		}
		if reason != prefetch.TimeLimit && l.reason != prefetch.Completed {
			reason = l.reason
		}
		before += s.meter.of(i)
	}
	return solved, reason
}

// solveLanes hands the lanes, in order, to as many threads as it may use.
func (s *search) solveLanes(ctx, limited context.Context) ([]lane, error) {
	limited, cancel := context.WithCancel(limited)
	defer cancel()
	var (
		lanes = make([]lane, s.cutting.lanes())
		scout = round.NewWalk(s.problem, s.disks)

		mu      sync.Mutex // Guards what follows, the scout and the reports.
		next    int
		planned int
		failure error
	)
	scout.Reset(s.extraSlots)
	advance := func(requests int) {
		mu.Lock()
		defer mu.Unlock()
		planned += requests
		if planned < s.cutting.requests {
			s.opts.Report(prefetch.Progress{
				Phase: "solving windows", Done: float64(planned) / float64(s.cutting.requests), LowerBound: s.floor.Stall,
			})
		}
	}
	// claim returns the next lane and a walk at its start. The walk is nil if no lane is left, or with an error.
	claim := func() (int, *round.Walk, error) {
		mu.Lock()
		defer mu.Unlock()
		i := next
		if i == len(lanes) {
			return i, nil, nil
		}
		next++
		if !s.meter.spend(i, 0) {
			return i, nil, errWork
		}
		from, _, _ := s.cutting.window(i * laneWindows)
		if err := cmp.Or(limited.Err(), scout.FollowBelady(limited, from)); err != nil {
			return i, nil, err
		}
		return i, scout.Fork(), nil
	}
	work := func() (err error) {
		defer func() { // No caller could recover it in this goroutine.
			if cause := recover(); cause != nil {
				err = fmt.Errorf("solving a window: %v\n%s", cause, debug.Stack())
			}
		}()
		for {
			i, walk, err := claim()
			if i == len(lanes) {
				return nil
			}
			if err == nil {
				lanes[i].solved, err = s.solveLane(ctx, limited, i, walk, advance)
			}
			if lanes[i].reason, err = stopReason(ctx, err); err != nil || lanes[i].reason != prefetch.Completed && !s.limitsEachWindow() {
				return err
			}
		}
	}
	advance(0)
	var threads sync.WaitGroup
	for range min(max(s.opts.Threads, 1), len(lanes)) {
		threads.Go(func() {
			if err := work(); err != nil {
				mu.Lock()
				defer mu.Unlock()
				failure = cmp.Or(failure, err)
				cancel()
			}
		})
	}
	threads.Wait()
	return lanes, failure
}

// solveLane solves the windows of a lane in turn. With an error it returns those that it has solved, the last of them
// perhaps in part.
func (s *search) solveLane(ctx, limited context.Context, lane int, walk *round.Walk, advance func(requests int)) (solved []solvedWindow, _ error) {
	for i := lane * laneWindows; i < min((lane+1)*laneWindows, s.cutting.windows()); i++ {
		from, to, kept := s.cutting.window(i)
		m, err := s.windowMaster(lane, from, to, walk.Cached())
		if err != nil {
			return solved, err
		}
		stopped := s.solveWindow(limited, m)
		if _, err := stopReason(ctx, stopped); err != nil || m.solution == nil {
			return solved, stopped
		}
		w := solvedWindow{tally: m.tally(), from: from, kept: kept, plan: m.plan()}
		if w.shift, _, err = bestShift(ctx, round.NewBest(m.problem, m.disks, 0), w.plan, 0, s.late); err != nil {
			return solved, err
		}
		s.meter.spend(lane, time.Duration(commonShifts*(to-from))*roundingWork)
		w.work = s.meter.of(lane)
		if solved = append(solved, w); stopped != nil {
			return solved, stopped
		}
		if err := w.lead(ctx, walk); err != nil {
			return solved, err
		}
		advance(kept)
	}
	return solved, nil
}

// solveWindow generates the bundles of a window. One that grows too large has a good solution by then, and counts as solved.
func (s *search) solveWindow(ctx context.Context, m *master) error {
	if s.limitsEachWindow() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, DefaultTimeLimit)
		defer cancel()
	}
	leastGain := leastWindowGain
	if s.opts.Window > 0 {
		leastGain = 0
	}
	if err := m.generate(ctx, leastGain, func(*pricer, float64) error { return nil }); !errors.Is(err, errSize) {
		return err
	}
	return nil
}

// windowMaster returns the LP of the requests in [from, to). Its problem has the extra slots, which may be in use at its
// start, and names the blocks by their numbers in the whole problem. The LP itself keeps to the cache size.
func (s *search) windowMaster(lane, from, to int, cached []int32) (*master, error) {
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
	return s.newMaster(window, disks, lane), nil
}
