package bound

import (
	"context"
	"math/bits"
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

const (
	firstRows = 1 << 17 // The first grid has at most about this many pairs of a cell and a disk,
	maxRows   = 1 << 20 // and no grid has more than this many,
	maxGroups = 1 << 21 // or more than this many groups.
	noGroup   = -1

	groupingCost = 25 * time.Nanosecond // For each request.
)

// Fluid is the linear program in which a part-fetched block takes part of a slot. It sees load move between disks.
//
// On a grid of checkpoints, let w(j) be the stall in cell j, b(d,j) the blocks' worth of work that disk d has done at
// checkpoint j for later requests, and x(g) be 1 if gap g is kept. Every schedule satisfies
//
//	b(d,j) + the fetches from d for the requests of cell j  <=  b(d,j-1) + (served(j) + w(j))/F
//	the sum of b(d,j) over d + the kept gaps that span checkpoint j  <=  k-1
//
// Weigh the first line by F*share(d,j) and the second by F*slot(j), all at least 0, such that the shares of a cell sum
// to at most 1 and share(d,j+1) <= share(d,j) + slot(j). Adding up the lines shows that the stall is at least
//
//	F * (the sum over requests of min(share, the slot prices in its gap) - (k-1) * the sum of all slot prices)
//	  - the sum of share(d,j)*served(j)
//
// where a cold miss pays its share. Any grid and any such prices give a bound. Good prices come from a first-order
// method, begun on a coarse grid where it is fast, and carried on to finer ones.
type Fluid struct {
	grid
	// Best holds the best prices found on this grid. It is nil before the first epoch ends.
	Best *Prices

	model  *plan.Model
	groups []group
	member []int32 // By request: the group of its gap, or noGroup if it is cold or spans no checkpoint.
	due    []int32 // By cell and disk: the requests that are cold or in a group.

	ahead variable  // b, by cell and disk.
	spare variable  // By checkpoint: the unused slots.
	share variable  // By cell and disk, with a last cell of zeros.
	rent  variable  // By cell, and one more: the sum of the slot prices before it.
	stall []float64 // w/F, by cell.
	steps steps
}

// group stands for the gaps of one disk that span the same checkpoints: from from to to-1.
type group struct {
	from, to, row, count int32
	kept                 float64
}

// variable is a vector of the program, with the value that it had when the epoch began.
type variable struct{ now, anchor []float64 }

func newVariable(n int) variable { return variable{make([]float64, n), make([]float64, n)} }

// NewFluid returns the program on a first, coarse grid, or nil if the context ends.
func NewFluid(ctx context.Context, m *plan.Model) *Fluid {
	step := min(max(4*m.Slots(), m.Len()*len(m.Used)/firstRows), m.Len())
	for shift := bits.Len(uint(step - 1)); ctx.Err() == nil; shift++ {
		if f := newFluid(ctx, m, shift, nil); f != nil {
			f.guess()
			return f
		}
	}
	return nil
}

// guess sets a first iterate, as if every disk were always busy and the cache held the shortest gaps that fill it.
func (f *Fluid) guess() {
	volume := make([]int, f.cells()+1) // By the checkpoints that a gap spans: the slots that such gaps take in all.
	for _, g := range f.groups {
		volume[g.to-g.from] += int(g.count) * int(g.to-g.from)
	}
	span, room := 0, (f.model.Slots()-1)*f.cells()
	for ; span < f.cells() && room >= 0; room -= volume[span] {
		span++
	}
	for i := range f.groups {
		if g := &f.groups[i]; int(g.to-g.from) < span {
			g.kept = float64(g.count)
		}
	}
	for row := range f.due {
		f.share.now[row] = 1 / float64(f.disks)
	}
	for cell := range f.rent.now {
		f.rent.now[cell] = float64(cell) / float64(span*f.disks)
	}
}

// Step returns the number of requests from one checkpoint to the next.
func (f *Fluid) Step() int { return f.step() }

// Finer returns the program on a grid of half the step, starting from this one's iterate. It returns nil if the step is
// 1, the program would be too large, or the context ends.
func (f *Fluid) Finer(ctx context.Context) *Fluid {
	if f.shift == 0 || 2*len(f.due) > maxRows {
		return nil
	}
	fine := newFluid(ctx, f.model, f.shift-1, f)
	if fine == nil {
		return nil
	}
	for cell := range fine.cells() {
		before, after := cell/2, (cell+1)/2
		for d := range f.disks {
			fine.share.now[cell*f.disks+d] = f.share.now[after*f.disks+d]
			fine.ahead.now[cell*f.disks+d] = (f.ahead.now[before*f.disks+d] + f.ahead.now[after*f.disks+d]) / 2
		}
		fine.spare.now[cell] = (f.spare.now[before] + f.spare.now[after]) / 2
		fine.rent.now[cell] = (f.rent.now[before] + f.rent.now[after]) / 2
	}
	fine.rent.now[fine.cells()] = fine.rent.now[fine.cells()-1]
	return fine
}

// Estimate returns the stall of the current primal iterate. It proves nothing, but nears the program's value long
// before the bound does.
func (f *Fluid) Estimate() float64 {
	var sum float64
	for _, w := range f.stall {
		sum += w
	}
	return sum * float64(f.model.FetchTime())
}

func newFluid(ctx context.Context, m *plan.Model, shift int, coarse *Fluid) *Fluid {
	f := &Fluid{grid: grid{shift, m.Len() - 1, len(m.Used)}, model: m, member: make([]int32, m.Len())}
	effort.Spend(ctx, time.Duration(m.Len())*groupingCost)
	cells, rows := f.cells(), f.cells()*f.disks
	f.due = make([]int32, rows)
	if coarse != nil {
		f.groups = make([]group, 0, min(3*len(coarse.groups), m.Len(), maxGroups))
	}
	latest := slices.Repeat([]int32{noGroup}, rows) // By first checkpoint and disk.
	for t, previous := range m.Previous {
		if t&sim.PollMask == 0 && ctx.Err() != nil || len(f.groups) == maxGroups {
			return nil
		}
		from, to, disk := f.cell(int(previous)+1), f.cell(t), int(m.Disk(t))
		f.member[t] = noGroup
		if previous != plan.Cold && from == to {
			continue
		}
		f.due[to*f.disks+disk]++
		if previous == plan.Cold {
			continue
		}
		id := &latest[from*f.disks+disk]
		if *id == noGroup || int(f.groups[*id].to) != to {
			*id = int32(len(f.groups))
			f.groups = append(f.groups, group{from: int32(from), to: int32(to), row: int32(to*f.disks + disk)})
		}
		f.member[t] = *id
		f.groups[*id].count++
		f.groups[*id].kept += coarse.keptShare(t)
	}
	f.ahead, f.spare = newVariable(rows), newVariable(cells)
	f.share, f.rent = newVariable(rows+f.disks), newVariable(cells+1)
	f.stall = make([]float64, cells)
	f.steps = newSteps(cells, f.disks)
	return f
}

// keptShare returns how much of a request's gap the iterate keeps. With no iterate, that is nothing.
func (f *Fluid) keptShare(request int) float64 {
	switch {
	case f == nil:
		return 0
	case f.member[request] == noGroup:
		return 1
	}
	g := &f.groups[f.member[request]]
	return g.kept / float64(g.count)
}

// FluidMemory estimates the peak bytes of a Fluid and the one refined from it.
func FluidMemory(s prefetch.Size) int64 {
	n := int64(s.Requests)
	rows := min((n+1)*int64(min(s.DiskCount, s.Blocks)), maxRows)
	return 8*n + 60*min(n, maxGroups) + 100*rows + 120*min(n, rows/2)
}
