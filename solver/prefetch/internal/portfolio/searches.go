package portfolio

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/search"
)

const (
	firstWidth      = 8       // Of the beam.
	firstProofWidth = 1 << 10 // The complete search first tries this many states, which settles most small problems.
	fewSlotsPart    = 0.5     // The part of the limit that the search for few slots may take.
	passPart        = 0.02    // The part of the time limit under which a pass may be widened.
	slicePart       = 0.1     // The part after which a pass is cut short, so that the bound gets its turns. Each cut doubles it.
)

// polishWidth returns the widest beam, which keeps both the states and the changes that they lead to small.
func polishWidth(requests, disks int) int {
	return max(firstWidth, min(1<<9, 1<<15/disks, 1<<26/max(requests, 1)))
}

// polisher improves the plan by beam search, and widens the beam as the gains fall off.
type polisher struct {
	*run
	caller context.Context // It outlasts the time limit.
	rng    *rand.Rand
	width  int
	slice  time.Duration
	idle   int // Passes since the last gain.
}

func newPolisher(caller context.Context, r *run) *polisher {
	return &polisher{run: r, caller: caller, rng: rand.New(rand.NewPCG(1, 1)), width: firstWidth, slice: r.part(slicePart)}
}

func (x *polisher) phase() string { return "improving the schedule" }

func (x *polisher) ready(best findings) bool {
	return best.guide != nil && (!x.Finite || x.idle < 4*patience)
}

func (x *polisher) turn(ctx context.Context, best findings) (findings, error) {
	ctx, cancel := x.within(ctx, x.slice)
	defer cancel()
	began := x.now()
	pl, stall := search.Improve(ctx, x.model, best.plan, best.guide, search.Neighbourhood{
		Width:   x.width,
		Margin:  0.3 + 1.7*x.rng.Float64(),
		Density: 0.15 + 0.6*x.rng.Float64(),
		Penalty: 0.25 * x.rng.Float64(),
	}, x.rng)
	if stall < 0 {
		// The pass was cut short. At the time limit, measuring its gains takes a small part of the time for the finish.
		x.slice *= 2
		effort.Spend(ctx, time.Duration(x.model.Len())*planCost/8)
		var err error
		if stall, err = x.model.Stall(x.caller, pl); err != nil {
			return findings{}, err
		}
	}
	if x.idle++; stall < best.stall {
		x.idle = 0
	}
	if 100*(best.stall-stall) < best.gap() && x.now()-began < x.part(passPart) {
		x.width = min(x.width+x.width/4, polishWidth(x.model.Len(), len(x.model.Used)))
	}
	return findings{plan: pl, stall: stall, method: "beam-search"}, nil
}

// enumerator makes one attempt at the complete search for a cache of few slots.
type enumerator struct {
	*run
	tried bool
}

func (x *enumerator) phase() string { return "searching every schedule" }

func (x *enumerator) ready(findings) bool { return !x.tried && x.model.Slots() <= search.MaxFewSlots }

func (x *enumerator) turn(ctx context.Context, _ findings) (findings, error) {
	x.tried = true
	if outcome, ok := search.FewSlots(ctx, x.model, x.part(fewSlotsPart)); ok {
		return searched(outcome), nil
	}
	return findings{}, nil
}

// searched returns what a complete search found.
func searched(o search.Outcome) findings {
	return findings{plan: o.Plan, stall: o.Stall, method: "search", bound: prefetch.Bound{Stall: o.Stall, Source: "search"}}
}

// prover runs the complete search. With a floor to prune by, it aims a little above the bound, and further each time
// that it succeeds, so that it raises the bound even where it cannot finish.
type prover struct {
	*run
	width, maxWidth int
	reach           int64    // How far above the bound it aims.
	failed          findings // What was known when the widest search last failed.
	failures        int
}

// proofBytes returns the memory that the complete search gets. It is 0 for a long trace of many blocks.
func (pr Profile) proofBytes(s prefetch.Size) int64 {
	if s.Requests > 1<<13 && s.Blocks > 64 {
		return 0
	}
	// The states alive at once grow about exponentially with the blocks, and on a short trace with the requests.
	return min(pr.SearchBytes, 1<<min(22+s.Blocks/2, 22+s.Requests/8, 12+s.Requests/2, 40))
}

func newProver(r *run) *prover {
	x := &prover{run: r, reach: 1}
	if bytes := r.proofBytes(r.model.Size()); bytes > 0 && search.Exhaustible(r.model) {
		x.maxWidth = int(bytes / search.StateBytes(len(r.model.Used)))
		x.width = min(firstProofWidth, x.maxWidth)
	}
	return x
}

func (x *prover) phase() string { return "searching every schedule" }

func (x *prover) ready(best findings) bool {
	if x.failures == 0 {
		return x.maxWidth > 0
	}
	return best.gap() < x.failed.gap() || best.floor != x.failed.floor && (!x.Finite || x.failures < 3)
}

func (x *prover) turn(ctx context.Context, best findings) (findings, error) {
	ctx, cancel := x.within(ctx, x.part(x.SearchPart))
	defer cancel()
	target := best.stall
	if best.floor != nil {
		target = min(target, best.bound.Stall+x.reach)
	}
	outcome, ok := search.Exhaust(ctx, x.model, best.plan, best.floor, target, x.width)
	switch {
	case ok:
		x.reach, x.failures = 2*x.reach, 0
		return searched(outcome), nil
	case x.width < x.maxWidth && ctx.Err() == nil:
		x.width = min(4*x.width, x.maxWidth)
	case best.floor != nil && x.reach > 1 && target > best.bound.Stall+1:
		x.reach = 1
	default:
		x.failed = best
		x.failures++
	}
	return findings{}, nil
}
