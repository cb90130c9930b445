package bound

import (
	"context"
	"math"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
)

// The fluid program is solved by the primal-dual hybrid gradient method of Chambolle and Pock, with the reflection,
// Halpern anchor and restarts of Lu and Yang. The constants here affect only its speed.
const (
	primalWeight = 2    // The ratio of primal to dual steps.
	levelWeight  = 0.25 // The part of the rents' step that moves each slot price, rather than each running sum.
	decidedGain  = 0.4  // Over D: a gap whose prices favour its present state by more than this takes small steps,
	frozenGain   = 1.5  // and past this many times as much it sits the epoch out.
)

// The work of an iteration. Beginning and ending an epoch takes as much as epochIterations of them with every group moving.
const (
	groupCost       = 3 * time.Nanosecond
	rowCost         = 9 * time.Nanosecond
	cellCost        = 30 * time.Nanosecond
	epochIterations = 6
)

// steps holds the step sizes of an epoch, and room for the gradients.
type steps struct {
	ahead, spare             float64
	share, rent, level       []float64
	shareGrad, rentGrad, raw []float64
	shareBase, rentBase      []float64 // The gradients without the moving groups.
	moving                   []movingGroup
}

// movingGroup is a group that takes part in the present epoch.
type movingGroup struct {
	group
	anchor, step float32
	id           int32
}

func newSteps(cells, disks int) steps {
	return steps{
		share:     make([]float64, cells*disks),
		rent:      make([]float64, cells+1),
		level:     make([]float64, cells+1),
		shareGrad: make([]float64, (cells+1)*disks),
		rentGrad:  make([]float64, cells+1),
		shareBase: make([]float64, cells*disks),
		rentBase:  make([]float64, cells+1),
		raw:       make([]float64, disks),
	}
}

// Epoch restarts the method, runs it for some iterations, and updates Best. If the context ends it stops early, and
// may leave Best as it was.
func (f *Fluid) Epoch(ctx context.Context, iterations int) {
	f.scale()
	for _, v := range []variable{f.ahead, f.spare, f.share, f.rent} {
		copy(v.anchor, v.now)
	}
	effort.Spend(ctx, epochIterations*f.iterationCost(len(f.groups)))
	for i := 1; i < iterations && effort.Spend(ctx, f.iterationCost(len(f.steps.moving))); i++ {
		pull := 1 / float64(i+1)
		f.iterate(blend{2 * (1 - pull), pull - 1, pull})
	}
	f.iterate(blend{step: 1})
	for _, g := range f.steps.moving {
		f.groups[g.id].kept = g.kept
	}
	if p := f.certify(); f.Best == nil || p.Bound.Stall >= f.Best.Bound.Stall {
		f.Best = p
	}
}

func (f *Fluid) iterationCost(groups int) time.Duration {
	return time.Duration(groups)*groupCost + time.Duration(len(f.due))*rowCost + time.Duration(f.cells())*cellCost
}

// scale sets the diagonal step sizes of Pock and Chambolle, after weighing each variable by how far it may move.
func (f *Fluid) scale() {
	s := &f.steps
	weight := primalWeight * float64(f.model.Slots()) / math.Sqrt(float64(f.step()))
	s.ahead, s.spare = weight/4, weight
	slotRow := weight * float64(f.disks+2)
	for row, due := range f.due {
		s.share[row], s.shareBase[row] = 2*weight, float64(due)
	}
	for cell := range s.rent {
		s.rent[cell], s.level[cell], s.rentBase[cell] = 2*slotRow, 0, 0
	}
	decided := decidedGain / float64(f.disks)
	s.moving = s.moving[:0]
	for id, g := range f.groups {
		lead := (f.share.now[g.row] - f.rent.now[g.to] + f.rent.now[g.from]) / decided
		if g.kept == 0 {
			lead = -lead
		} else if g.kept < float64(g.count) {
			lead = 0
		}
		if lead > frozenGain {
			s.shareBase[g.row] -= g.kept
			s.rentBase[g.from] += g.kept
			s.rentBase[g.to] -= g.kept
			continue
		}
		weight := primalWeight * math.Sqrt(float64(g.count))
		if lead > 1 {
			weight /= lead * lead * lead * lead
		}
		s.moving = append(s.moving, movingGroup{g, float32(g.kept), float32(weight / 3), int32(id)})
		s.share[g.row] += weight
		s.rent[g.from] += weight
		s.rent[g.to] += weight
		s.level[g.from] += weight * float64(g.to-g.from) / 2
		s.level[g.to] -= weight * float64(g.to-g.from) / 2
	}
	for row, sum := range s.share {
		s.share[row] = 1 / sum
	}
	spanning := slotRow
	for cell, sum := range s.rent {
		spanning += s.level[cell]
		s.rent[cell], s.level[cell] = (1-levelWeight)/sum, levelWeight/spanning
	}
}

// blend mixes the result of a step, the value before it, and the anchor.
type blend struct{ step, old, anchor float64 }

func (b blend) of(step, old, anchor float64) float64 {
	return b.step*step + b.old*old + b.anchor*anchor
}

// positive returns max(x, 0) without a branch.
func positive(x float64) float64 { return (x + math.Abs(x)) / 2 }

// iterate takes a primal step, and then a dual step against the primal values extrapolated from it.
func (f *Fluid) iterate(mix blend) {
	f.moveGroups(mix)
	var (
		s, disks, rent     = &f.steps, f.disks, f.rent.now
		room, perRequest   = float64(f.model.Slots() - 1), 1 / float64(f.model.FetchTime())
		raw                = s.raw[:disks]
		kept, before, lift float64
	)
	for cell := range f.stall {
		slot := rent[cell+1] - rent[cell]
		old := f.spare.now[cell]
		spare := positive(old - s.spare*slot)
		f.spare.now[cell] = mix.of(spare, old, f.spare.anchor[cell])
		kept += s.rentGrad[cell]
		excess := kept + 2*spare - old - room

		row, capacity := cell*disks, float64(f.served(cell))*perRequest
		share, next := f.share.now[row:][:disks], f.share.now[row+disks:][:disks]
		grad, nextGrad := s.shareGrad[row:][:disks], s.shareGrad[row+disks:][:disks]
		ahead, anchor, step := f.ahead.now[row:][:disks], f.ahead.anchor[row:][:disks], s.share[row:][:disks]
		for d, old := range ahead {
			b := positive(old - s.ahead*(share[d]-next[d]+slot))
			ahead[d] = mix.of(b, old, anchor[d])
			b += b - old
			excess += b
			nextGrad[d] -= b
			raw[d] = share[d] + step[d]*(grad[d]+b-capacity)
		}
		stall := threshold(raw, step, f.stall[cell])
		f.stall[cell], anchor = stall, f.share.anchor[row:][:disks]
		for d, x := range raw {
			share[d] = mix.of(positive(x-step[d]*stall), share[d], anchor[d])
		}

		rent[cell] = mix.of(rent[cell]+lift+s.rent[cell]*(before-excess), rent[cell], f.rent.anchor[cell])
		lift += s.level[cell] * excess
		before = excess
	}
	end := len(f.stall)
	rent[end] = mix.of(rent[end]+lift+s.rent[end]*before, rent[end], f.rent.anchor[end])
}

// moveGroups steps the gaps, and gathers the fetches due in each cell and the change in kept gaps at each checkpoint.
func (f *Fluid) moveGroups(mix blend) {
	share, rent, shareGrad, rentGrad := f.share.now, f.rent.now, f.steps.shareGrad, f.steps.rentGrad
	copy(shareGrad, f.steps.shareBase)
	copy(rentGrad, f.steps.rentBase)
	for i := range f.steps.moving {
		g := &f.steps.moving[i]
		x := min(positive(g.kept+float64(g.step)*(share[g.row]-rent[g.to]+rent[g.from])), float64(g.count))
		ahead := 2*x - g.kept
		g.kept = mix.of(x, g.kept, float64(g.anchor))
		shareGrad[g.row] -= ahead
		rentGrad[g.from] += ahead
		rentGrad[g.to] -= ahead
	}
}

// threshold returns the least v >= 0 for which the positive parts of x - v*step sum to at most 1. That projects the
// shares of a cell, and v is the cell's stall. It uses Newton's method, from a guess.
func threshold(x, step []float64, v float64) float64 {
	const tolerance = 1e-7
	step = step[:len(x)]
	for range len(x) + 2 {
		var sum, slope float64
		for d, x := range x {
			short := v*step[d] - x
			active := 0.5 - math.Copysign(0.5, short) // A branch here would be mispredicted often.
			sum -= active * short
			slope += active * step[d]
		}
		switch {
		case sum <= 1+tolerance && (v == 0 || sum >= 1-tolerance):
			return v
		case slope == 0:
			v = 0
		default:
			v = positive(v + (sum-1)/slope)
		}
	}
	return v
}
