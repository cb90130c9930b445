package counts

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// Options says which program to solve, and how much of the answer is wanted.
type Options struct {
	// InFlight is c, the most fetches at once.
	InFlight int
	// ValueOnly saves the work of finding Started.
	ValueOnly bool
	// Threads is how many goroutines may be busy. It does not change the solution.
	Threads int
	// OnProgress, if set, is called with the solution so far, and an estimate of the share of the work that is done.
	OnProgress func(s Solution, done float64)
}

// Solution is what is known of a program.
type Solution struct {
	// Value is at most the optimal value for the first Solved requests, and so for any more.
	Value  int64
	Solved int
	// Optimal reports that Value is the optimum of the whole program.
	Optimal bool
	// Started holds an optimal S, by request from 0. It is nil if none is known or wanted.
	Started []int32
	// Fewest reports that no optimal solution has fewer fetches than Started.
	Fewest bool
	// Paths counts the augmenting paths.
	Paths int64
}

// program is a problem in the terms of the package comment.
type program struct {
	ctx        context.Context
	problem    *prefetch.Problem
	n, k, c, f int32
	threads    int
}

// newProgram caps F at n+1. Beyond that no idle arc exists, and further units all take one path that earns nothing.
func newProgram(ctx context.Context, p *prefetch.Problem, opts Options) program {
	n := len(p.Requests())
	f := min(p.FetchTime(), int64(n)+1)
	c := min(int64(opts.InFlight), p.CacheSize()-1, f)
	return program{ctx, p, int32(n), int32(min(p.CacheSize(), int64(p.BlockCount())+c)), int32(c), int32(f), opts.Threads}
}

// Solve solves the program of a problem. If the context ends, it soon returns what it has.
func Solve(ctx context.Context, p *prefetch.Problem, opts Options) Solution {
	s := solver{program: newProgram(ctx, p, opts), opts: opts}
	s.tuning = tuningFor(s.f)
	return s.solve()
}

// Memory estimates the peak bytes of Solve, which it reaches only if it needs the whole network.
func Memory(s prefetch.Size) int64 {
	const surveying, always, blocking = 10, 62, 48 // Bytes a request: surveys, nodes and arcs, and the tight arcs' search.
	if s.FetchTime <= fewUnits+1 {
		return (surveying + always) * int64(s.Requests)
	}
	return (surveying + always + blocking) * int64(s.Requests)
}

// tuning holds the choices that affect only the speed. Tests vary them, so that small problems take every route.
type tuning struct {
	leastRequests int32   // Under this many, the whole network is solved at once.
	maxShare      float64 // So it is if an outline would have more than this share of the requests.
	slack         int32   // An outline takes in the requests with at most this many times c of slack.
	leastSkip     int32   // A shorter one would cost a sweep more than its nodes do.
	// Bridges are built if the requests that they save, times the searches that would sweep those, exceed this many times
	// n. That is about what the whole network then costs for dropping needless fetches.
	bridgeCost float64
	leastRush  int32 // The least F for which [solver.rush] is tried.
	stage      int32 // If not 0, the length of every stage.
}

// tuningFor returns the choices for a fetch time. A short one takes few searches, so an outline has less to save.
func tuningFor(f int32) tuning {
	return tuning{leastRequests: 1 << 12, maxShare: min(0.025*float64(f), 0.45), slack: 4, leastSkip: 24, bridgeCost: 1, leastRush: 64}
}

const (
	maxOutlines = 8  // After this many the whole network is solved.
	smallShare  = 16 // An outline of under this part of the requests costs less than its check, and so grows faster.
)

type solver struct {
	program
	opts Options
	tuning
	Solution
}

func (s *solver) solve() Solution {
	if s.n < s.leastRequests || !s.solveOutlines() {
		if g := newNetwork(s.program, s.whole()); s.ctx.Err() == nil && s.run(newStages(g), true) {
			s.finish(g)
		}
	}
	return s.Solution
}

// solveOutlines solves ever fuller outlines, until the solution of one holds for the whole trace or the context ends.
// It returns false if the outlines do not pay.
func (s *solver) solveOutlines() bool {
	v := &survey{program: s.program}
	if s.report(0); !v.both() {
		return true
	}
	wanted, turning := v.near(s.slack*s.c, s.leastSkip)
	heaviest, mayRush := v.z, s.f >= s.leastRush && s.f <= 2*s.k // More units than a window has requests must meet.
	for round := range maxOutlines {
		bridges := s.bridgesIn(wanted.without(turning))
		if float64(bridges.size())*float64(min(s.f, 32)) <= s.bridgeCost*float64(s.n) {
			bridges = nil
		}
		kept := wanted.without(bridges)
		if float64(kept.size()) > s.maxShare*float64(s.n) {
			return mayRush && s.rush(v)
		}
		o, ok := s.sketch(kept, bridges)
		g := newNetwork(s.program, o)
		if !ok || !s.run(newStages(g), bridges == nil) {
			return true
		}
		if unsound := g.falseBridges(); unsound != nil {
			turning = turning.union(unsound, s.leastSkip)
			continue
		}
		if s.conclude(g, v, bridges != nil) {
			return true
		}
		if v.lookAhead(); s.ctx.Err() != nil {
			return true
		}
		slack := 2 * s.slack << round
		if len(o.next) > int(s.n/smallShare) {
			slack /= 8
		}
		moreWanted, moreTurning := v.near(max(slack, 1)*s.c, s.leastSkip)
		wanted, turning = wanted.union(moreWanted, s.leastSkip), turning.union(moreTurning, s.leastSkip)
		// If a path that the outline lacks is much nearer to the heaviest than to its lightest, many more will follow.
		if missed := v.behind.heaviest; mayRush && 4*(heaviest-missed) < missed-v.z {
			if mayRush = false; s.rush(v) {
				return true
			}
		}
	}
	return false
}

// conclude takes the solution of an outline for that of the whole trace, if it is. It reports whether the work is over.
func (s *solver) conclude(g *network, v *survey, bridged bool) bool {
	s.record(g)
	if !bridged && !s.opts.ValueOnly {
		g.minimize()
	}
	if holds := v.check(g); s.ctx.Err() != nil || !holds {
		return s.ctx.Err() != nil
	}
	switch s.Optimal = true; {
	case s.opts.ValueOnly:
	case !bridged:
		s.Started, s.Fewest = v.started(), true
	default:
		// A bridge keeps the disk busy with fetches that cost nothing. Only the whole network can drop those.
		if whole := g.expand(v); !whole.stopped {
			s.finish(whole)
		}
	}
	return true
}

// run solves a network, and reports whether the context allowed that. If its flow is sure to be one of the whole
// network, each stage gives a bound.
func (s *solver) run(st *stages, sound bool) bool {
	defer func() { s.Paths += st.g.paths; st.g.paths = 0 }()
	for !st.finished() {
		if s.stage > 0 {
			st.length = s.stage
		}
		if s.report(st.done()); !st.advance() {
			return false
		}
		if sound && st.g.left == 0 {
			s.record(st.g)
		}
	}
	return true
}

// record notes the bound that the flow of a finished stage proves.
func (s *solver) record(g *network) {
	value := g.value + (s.problem.FetchTime()-int64(s.f))*int64(g.z-g.nodes[source].s)
	if solved := int(g.request(g.top)); solved > s.Solved || value > s.Value {
		s.Solved, s.Value = solved, value
	}
}

// finish takes the solution from the whole network, once that is solved.
func (s *solver) finish(g *network) {
	s.record(g)
	s.Paths += g.paths
	if s.Optimal = true; s.opts.ValueOnly {
		return
	}
	s.report(0)
	g.minimize()
	s.Started, s.Fewest = g.search.bestEnd[:s.n], !g.stopped
	for t, least := s.n, int32(infinite); t > 0; t-- {
		least = min(least, g.nodes[t].s)
		s.Started[t-1] = least - g.nodes[source].s
	}
}

func (s *solver) report(done float64) {
	if s.opts.OnProgress != nil {
		s.opts.OnProgress(s.Solution, done)
	}
}
