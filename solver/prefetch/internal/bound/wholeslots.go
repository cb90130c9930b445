package bound

import (
	"context"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
)

// Limits on the size of the whole-slot program.
const (
	maxPrices  = 1 << 22 // Requests times disks.
	maxTable   = 1 << 25 // Entries in a table.
	maxWork    = 3e9     // Entries that one bound fills.
	maxBacklog = 1 << 16 // (k+1)*F. With the other limits it keeps every sum within its integer type.
)

// The ascent. These constants affect only its speed.
const (
	stepEntries  = 45  // What a step costs for each request and disk beside its table, in entries.
	ascentWindow = 3   // The width of its tables, in fetches.
	shareStep    = 100 // In mean slot prices over F squared.
	slotStep     = 0.4 // In mean slot prices.
	halfLife     = 30  // The iterations after which the steps have halved.
	momentum     = 0.85
	drift        = 0.2 // How fast a window follows the cheapest run.
	trendSpan    = 6   // A slot price ignores most of the excess that is common to this many requests around it,
	trendDamping = 0.8 // as moving them all together has a far larger effect.
)

// WholeSlots is the Lagrangian bound in which each fetch under way holds a whole slot, and the disks share each stall.
//
// Split each unit of stall before request t among the disks, in shares that sum to 1, and put a price on each slot
// that is held for another block while t is served. A schedule holds at most k-1 such slots, so its stall is at least
//
//	the sum over disks of (its shares of the stall + the price of the slots that it holds) - (k-1) * the slot prices
//
// Letting each disk choose its own stalls can only lower its term, and leaves a problem that [diskProgram] solves
// exactly, in whole numbers. So any prices give a bound. With the best ones it is at least the fluid and one-disk
// bounds, and the pooled one if k >= D. The prices start from the fluid program's and climb by subgradient steps.
type WholeSlots struct {
	// Iterations counts the steps taken.
	Iterations int

	model    *plan.Model
	unit     float64     // The fixed-point 1.
	prices   [][]float32 // By request: each disk's share, and last the slot price.
	average  [][]float32 // The same, averaged over the later iterations.
	velocity [][]float32
	centre   [][]float32 // By disk and request: the backlog around which its window lies.
	meanSlot float32
	span     float32 // The requests over which a price is smoothed.

	program              diskProgram
	base                 []int64
	gradient, trend      []float32
	backlogs, held, kept []int32
}

// WholeSlotsWork returns the table entries that one [WholeSlots.Bound] fills, and whether the program is small enough.
func WholeSlotsWork(s prefetch.Size) (entries int64, ok bool) {
	n, disks, slots := int64(s.Requests), int64(min(s.DiskCount, s.Blocks)), min(s.CacheSize, int64(s.Blocks))
	if n*disks > maxPrices || s.FetchTime > maxBacklog/(slots+1) || n*(ascentWindow*s.FetchTime+1) > maxTable {
		return 0, false
	}
	entries = n * disks * slots * s.FetchTime
	return entries, entries <= maxWork
}

// WholeSlotsMemory estimates the peak bytes of a WholeSlots with two of its [Values].
func WholeSlotsMemory(s prefetch.Size) int64 {
	entries, ok := WholeSlotsWork(s)
	if !ok || entries == 0 {
		return 0
	}
	n, disks := int64(s.Requests), int64(min(s.DiskCount, s.Blocks))
	bytes := n * (68 + 16*disks + 4*(ascentWindow*s.FetchTime+1))
	if window := valuesWindow(n*disks, entries/(n*disks*s.FetchTime), s.FetchTime); window >= 0 {
		bytes += 2 * n * (20 + 4*disks*(window*s.FetchTime+2))
	}
	return bytes
}

// NewWholeSlots starts from a fluid program that has run an epoch. WholeSlotsWork must accept the problem.
func NewWholeSlots(f *Fluid) *WholeSlots {
	m, fluid := f.model, f.Best
	n, fetchTime := m.Len(), float32(m.FetchTime())
	vectors := func(count int) [][]float32 { return slices.Collect(slices.Chunk(make([]float32, count*n), n)) }
	w := &WholeSlots{
		model:    m,
		unit:     float64(int(1) << (29 - bits.Len(uint((m.Slots()+1)*int(m.FetchTime()))))),
		prices:   vectors(f.disks + 1),
		average:  vectors(f.disks + 1),
		velocity: vectors(f.disks + 1),
		centre:   vectors(f.disks),
		span:     float32(math.Sqrt(float64(m.Slots())) / 4),
		program:  diskProgram{model: m, mask: allRows, share: make([]int32, n+1), rent: make([]int64, n+1), low: make([]int32, n+1)},
		base:     make([]int64, n+1),
		gradient: make([]float32, n),
		trend:    make([]float32, n),
		backlogs: make([]int32, n),
		held:     make([]int32, n),
		kept:     make([]int32, n),
	}
	// Spread each checkpoint's slot price, and its change of shares, evenly over the requests around it.
	for t := range n {
		nearest := min((t+f.step()/2)>>f.shift, f.cells()-1)
		row, after := nearest*f.disks, min(nearest+1, f.cells()-1)*f.disks
		part := float32(t+f.step()/2-nearest<<f.shift) / float32(f.step())
		w.prices[f.disks][t] = float32(fluid.rent[nearest+1]-fluid.rent[nearest]) / priceUnit * fetchTime / float32(f.step())
		for d := range f.disks {
			w.prices[d][t] = (float32(fluid.share[row+d])*(1-part) + float32(fluid.share[after+d])*part) / priceUnit
			w.centre[d][t] = float32(f.ahead.now[row+d]) * fetchTime
		}
	}
	// The fluid program may find slots worthless where whole ones are not, so the steps have a floor.
	floor := float64(fetchTime) / float64(100*f.disks*m.Slots())
	w.meanSlot = float32(max(fluid.Rent(n-1)/float64(n), floor))
	// A disk can time its fetches to miss a spike in the slot prices, so spread the spikes out.
	for _, price := range w.prices {
		smooth(price, w.span)
	}
	w.project()
	for i, price := range w.prices {
		copy(w.average[i], price)
	}
	return w
}

// StepWork returns about how many table entries take as long to fill as one Step does.
func (w *WholeSlots) StepWork() int64 {
	return int64(w.model.Len()*len(w.centre)) * (ascentWindow*w.model.FetchTime() + stepEntries + rowEntries)
}

// Step moves the prices once: a disk that stalls gains share, and a slot in demand gets dearer.
func (w *WholeSlots) Step(ctx context.Context) {
	m, p := w.model, &w.program
	window := min(ascentWindow, m.Slots()-1)
	p.width = window*int(m.FetchTime()) + 1
	if p.table == nil {
		p.table = make([]int32, (m.Len()+1)*p.width)
	}
	w.setRent(p, w.prices)
	clear(w.held)
	clear(w.kept)
	fetchTime, decay := float32(m.FetchTime()), halfLife/float32(halfLife+w.Iterations)
	for d, centre := range w.centre {
		w.setDisk(p, d, w.prices[d], window)
		if !effort.Spend(ctx, time.Duration(m.Len())*stepEntries*EntryCost) || !p.solve(ctx, w.base) {
			return
		}
		p.trace(w.gradient, w.backlogs, w.held, w.kept)
		for t, backlog := range w.backlogs {
			centre[t] += drift * (float32(backlog) - centre[t])
		}
		smooth(w.gradient, 2.5*w.span)
		w.move(d, decay*shareStep*w.meanSlot/(fetchTime*fetchTime))
	}
	excess := int32(1 - m.Slots())
	for t, change := range w.kept {
		excess += change
		w.gradient[t] = float32(excess + w.held[t])
	}
	copy(w.trend, w.gradient)
	smooth(w.trend, trendSpan)
	for t, trend := range w.trend {
		w.gradient[t] -= trendDamping * trend
	}
	w.move(len(w.centre), decay*slotStep*w.meanSlot)
	w.project()
	w.Iterations++
	weight := 4 / float32(w.Iterations+3)
	for i, average := range w.average {
		for t, price := range w.prices[i] {
			average[t] += weight * (price - average[t])
		}
	}
}

// Bound returns what the averaged prices prove, or nothing if the context ends first.
func (w *WholeSlots) Bound(ctx context.Context) prefetch.Bound {
	m, p := w.model, w.program
	p.width, p.mask = (m.Slots()-1)*int(m.FetchTime())+1, lastRows
	p.table = make([]int32, 2*p.width)
	floor, ok := w.solveAll(ctx, &p, m.Slots()-1, func(int) {})
	if !ok {
		return prefetch.Bound{}
	}
	unit := int64(w.unit)
	return prefetch.Bound{Stall: (floor[m.Len()] + unit - 1) / unit, Source: "whole-slots"}
}

// solveAll solves each disk at the averaged prices, calling prepare before each. For each t it returns what was taken
// off the rows up to t, less the price of k-1 slots before t.
func (w *WholeSlots) solveAll(ctx context.Context, p *diskProgram, window int, prepare func(disk int)) ([]int64, bool) {
	w.setRent(p, w.average)
	clear(w.base)
	left := w.held // The part of each unit of stall that is still to be shared out. It guards against rounding errors.
	for t := range left {
		left[t] = int32(w.unit)
	}
	for d := range w.centre {
		prepare(d)
		w.setDisk(p, d, w.average[d], window)
		for t := range left {
			p.share[t] = min(p.share[t], left[t])
			left[t] -= p.share[t]
		}
		if !p.solve(ctx, w.base) {
			return nil, false
		}
	}
	var sum int64
	for t, base := range w.base {
		sum += base
		w.base[t] = sum - int64(w.model.Slots()-1)*p.rent[t]
	}
	return w.base, true
}

// setRent rounds the slot prices, each to at most F.
func (w *WholeSlots) setRent(p *diskProgram, prices [][]float32) {
	var sum float64
	limit := w.model.FetchTime() * int64(w.unit)
	for t, slot := range prices[len(prices)-1] {
		sum += float64(slot)
		p.rent[t+1] = p.rent[t] + min(max(int64(sum*w.unit)-p.rent[t], 0), limit)
	}
}

// setDisk rounds a disk's shares and places its windows, which are the given number of fetches wide.
func (w *WholeSlots) setDisk(p *diskProgram, disk int, shares []float32, window int) {
	p.disk = int32(disk)
	fetchTime, top := int32(w.model.FetchTime()), int32(w.model.Slots()-1-window)
	perUnit, half, unit := 1/float32(fetchTime), float32(window-1)/2, float32(w.unit)
	for t, share := range shares {
		p.share[t] = min(max(int32(share*unit+0.5), 0), int32(unit))
		p.low[t+1] = fetchTime * min(max(int32(w.centre[disk][t]*perUnit-half), 0), top)
	}
	p.low[len(shares)] = 0
}

// move adds a step along the gradient, with momentum, to one vector of prices.
func (w *WholeSlots) move(vector int, step float32) {
	prices, velocity := w.prices[vector], w.velocity[vector]
	for t, g := range w.gradient {
		velocity[t] = momentum*velocity[t] + (1-momentum)*g + tiny
		prices[t] += step * velocity[t]
	}
}

// project moves the prices to the nearest ones whose shares sum to 1 and that are not negative.
func (w *WholeSlots) project() {
	shares, slots := w.prices[:len(w.centre)], w.prices[len(w.centre)]
	x, ones := make([]float64, len(shares)), slices.Repeat([]float64{1}, len(shares))
	for t := range slots {
		slots[t] = max(slots[t], tiny)
		var sum float64
		for d, share := range shares {
			x[d] = float64(share[t]) + 1 // Lifted, so that shares which sum to less than 1 are raised.
			sum += x[d]
		}
		cut := threshold(x, ones, positive((sum-1)/float64(len(x))))
		for d, share := range shares {
			share[t] = float32(positive(x[d]-cut)) + tiny
		}
	}
}

// tiny keeps values that decay from becoming subnormal, which is slow.
const tiny = 1e-20

// smooth replaces x by its moving average, with weights that fall off exponentially over the span on both sides.
func smooth(x []float32, span float32) {
	weight := 1 / (1 + span)
	mean := x[0]
	for i := range x {
		mean = (1-weight)*mean + (weight*x[i] + tiny)
		x[i] = mean
	}
	for i := len(x) - 1; i >= 0; i-- {
		mean = (1-weight)*mean + weight*x[i]
		x[i] = mean
	}
}
