package kamathflow

import (
	"context"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

const (
	stay = -1 // The path of a block that stays cached. Any other path is known by the request before which it starts.
	cold = -1 // In network.gap: the block has not been cached before.
)

// pathsFor returns how many paths a commodity may use at once. More paths converge further, and cost memory.
func pathsFor(requests int) int { return min(max(1<<21/max(requests, 1), 8), 32) }

// network is the flow and the edge lengths. Edge t of the cache, or of a disk, stands for the time in which request t
// is served. The requested block always takes one slot, so a cache edge carries the others, and has capacity k-1.
type network struct {
	requests  []int32
	diskOf    []int32
	gap       []int32 // By request: the index after the last request to its block, 0 for the initial cache, or cold.
	fetchTime float64
	reach     int // The most requests that a fetch can hide behind: the lesser of F and n.

	// Commodity i uses the first used[i] of the width entries from i*width.
	width   int
	used    []uint8
	paths   []int32
	amounts []float64

	cache       edges
	cacheTree   sumTree   // Its leaves are cache.lengths.
	cacheBefore []float64 // The sums of the cache lengths before each edge, when they were last indexed.
	disks       []diskEdges

	cost     float64 // Of the flow, when it was last measured.
	overload float64 // The greatest ratio of load to capacity then, less 1.
}

type diskEdges struct {
	edges
	// hidden holds, for each j, the length of the disk edges j..j+F-1 less cacheBefore[j]. That ranks the paths that
	// cost no stall, for every commodity at once.
	hidden minTree
}

// newNetwork routes every commodity on its one path that uses no capacity: a fetch on demand.
func newNetwork(ctx context.Context, p *prefetch.Problem, disks round.Disks) (*network, error) {
	n := len(p.Requests())
	g := &network{
		requests: p.Requests(), diskOf: disks.Of, gap: make([]int32, n),
		fetchTime: float64(p.FetchTime()), reach: int(min(p.FetchTime(), int64(n))),
		width: pathsFor(n), used: make([]uint8, n),
		cacheTree: newSumTree(n), cacheBefore: make([]float64, n+1), disks: make([]diskEdges, len(disks.Numbers)),
	}
	g.paths, g.amounts = make([]int32, n*g.width), make([]float64, n*g.width)
	if !g.each(ctx, 0, func(i int) {
		g.gap[i] = cold
		g.used[i], g.paths[i*g.width], g.amounts[i*g.width] = 1, int32(i), 1
	}) {
		return nil, ctx.Err()
	}
	for i, next := range p.Next() {
		if int(next) < n {
			g.gap[next] = int32(i + 1)
		}
	}
	for _, block := range p.InitialCache() {
		if first := p.First()[block]; int(first) < n {
			g.gap[first] = 0
		}
	}
	// A slot held for k requests is worth about one fetch, and a unit of disk time about one unit of stall.
	slots := float64(p.Slots())
	g.cache = newEdges(g.cacheTree.sums[0][:n+1], slots-1, cacheSteepness, g.fetchTime/slots, g.fetchTime)
	for d := range g.disks {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		g.disks[d] = diskEdges{newEdges(make([]float64, n+1), 1, diskSteepness, 1, g.fetchTime), levelsFor(n)}
	}
	return g, g.measure(ctx, 0)
}

// route is what a path uses: the cache edges from enter up to its request, and the disk edges in [enter, release).
type route struct {
	enter, release int
	stall          float64
}

func (g *network) route(i int, path int32) route {
	if path == stay {
		return route{enter: int(g.gap[i]), release: int(g.gap[i])}
	}
	hidden := min(i-int(path), g.reach)
	return route{enter: int(path), release: int(path) + hidden, stall: g.fetchTime - float64(hidden)}
}

func (g *network) disk(i int) *diskEdges { return &g.disks[g.diskOf[g.requests[i]]] }

func (g *network) flowOf(i int) (paths []int32, amounts []float64) {
	lo, hi := i*g.width, i*g.width+int(g.used[i])
	return g.paths[lo:hi], g.amounts[lo:hi]
}

// measure works out the loads, the cost and the lengths afresh from the flow. If it is told that a pass, counted from 1,
// has just ended, it also updates the weights and the means. After an error only the flow itself is of any use.
func (g *network) measure(ctx context.Context, pass int64) error {
	// The arrays of lengths first take the differences between neighbouring loads.
	cache := g.cache.lengths
	clear(cache)
	for d := 0; d < len(g.disks) && ctx.Err() == nil; d++ {
		clear(g.disks[d].lengths)
	}
	g.cost = 0
	if !g.each(ctx, 0, func(i int) {
		disk := g.disk(i).lengths
		paths, amounts := g.flowOf(i)
		for k, path := range paths {
			r := g.route(i, path)
			g.cost += amounts[k] * r.stall
			cache[r.enter] += amounts[k]
			cache[i] -= amounts[k]
			disk[r.enter] += amounts[k]
			disk[r.release] -= amounts[k]
		}
	}) {
		return ctx.Err()
	}
	g.overload = g.cache.setLengths(pass) / (g.cache.capacity + 1)
	for d := 0; d < len(g.disks) && ctx.Err() == nil; d++ {
		g.overload = max(g.overload, g.disks[d].setLengths(pass))
	}
	return g.index(ctx)
}

// index makes the trees agree with the lengths.
func (g *network) index(ctx context.Context) error {
	g.cacheTree.rebuild()
	for t := range g.requests {
		g.cacheBefore[t+1] = g.cacheBefore[t] + g.cache.lengths[t]
	}
	for d := 0; d < len(g.disks) && ctx.Err() == nil; d++ {
		g.rank(&g.disks[d], 0, len(g.requests))
	}
	return ctx.Err()
}

// rank brings a disk's tree up to date after a change to its edges in [lo, hi).
func (g *network) rank(e *diskEdges, lo, hi int) {
	lo, hi = max(lo-g.reach+1, 0), min(hi, len(g.requests)-g.reach)
	if lo >= hi {
		return
	}
	window := total(e.lengths[lo : lo+g.reach])
	for j := lo; j < hi; j++ {
		e.hidden[0][j] = window - g.cacheBefore[j]
		window += e.lengths[j+g.reach] - e.lengths[j]
	}
	e.hidden.refresh(lo, hi)
}

// blend makes the flow the given share of a fractional schedule.
func (g *network) blend(ctx context.Context, plan round.Plan, share float64) error {
	disks := len(g.disks)
	g.each(ctx, 0, func(i int) { // No path starts after its request, so each entry is scaled before it is added to.
		scale(plan.Starts[i*disks:][:disks], 1-share)
		plan.Evicted[i] *= 1 - share
		paths, amounts := g.flowOf(i)
		for k, path := range paths {
			if path != stay {
				plan.Starts[int(path)*disks+int(g.diskOf[g.requests[i]])] += share * amounts[k]
				plan.Evicted[i] += share * amounts[k]
			}
		}
	})
	return ctx.Err()
}

// dual returns a dual value from the mean lengths, less a margin for rounding error. The lengths must be measured again
// before the next reroute.
//
// Commodity i uses only edges before i, and no path has a negative price. So setting the lengths to 0 from some edge on
// leaves at least the dual value of the trace up to there. The best such prefix is taken: it is never negative, and the
// context may end the search for it anywhere.
func (g *network) dual(ctx context.Context) (best float64) {
	copy(g.cache.lengths, g.cache.means)
	for d := 0; d < len(g.disks) && ctx.Err() == nil; d++ {
		copy(g.disks[d].lengths, g.disks[d].means)
	}
	if g.index(ctx) != nil {
		return 0
	}
	// Each sum has at most n+D terms, and each price is chosen among numbers no greater than the sums and F.
	const unitError = 0x1p-52
	margin := 4 * unitError * float64(len(g.requests)+len(g.disks))
	var paths, diskLengths float64
	g.each(ctx, priceWork, func(i int) {
		_, price := g.cheapest(i)
		paths += price
		capacities := g.cache.capacity*g.cacheBefore[i] + diskLengths
		best = max(best, paths-capacities-margin*(paths+capacities+g.cacheBefore[i]+g.fetchTime))
		var atEdge float64
		for d := range g.disks {
			atEdge += g.disks[d].lengths[i]
		}
		diskLengths += atEdge
	})
	return best
}

// each visits the commodities in order, and reports false if the context cut it short. If a visit has work, it also
// has some for each request within reach.
func (g *network) each(ctx context.Context, work time.Duration, visit func(i int)) bool {
	if work > 0 {
		work += time.Duration(g.reach) * reachWork
	}
	n, stride := len(g.requests), max(1<<16/(g.reach+len(g.disks)+32), 1)
	for lo := 0; lo < n; lo += stride {
		hi := min(lo+stride, n)
		if !effort.Spend(ctx, time.Duration(hi-lo)*work) {
			return false
		}
		for i := lo; i < hi; i++ {
			visit(i)
		}
	}
	return true
}
