package counts

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
)

const (
	// A stage pays for rerouting the flow of earlier ones, whereas its own paths tie less, and take more sweeps to
	// find, the longer it is. The first stage has firstStage/F requests for each slot, and at least leastFirstStage.
	firstStage      = 1 << 16
	leastFirstStage = 1 << 10
	// Later stages aim to sweep their own requests presentPerPast times as much as earlier ones.
	presentPerPast = 2
	shortestStage  = 64

	// fewUnits is the most open units that are cheaper to send one path at a time than by a blocking flow.
	fewUnits = 8
	// With at least manyUnits open, the next path is seldom much lighter than the last, so a search starts shallow.
	manyUnits = 16
)

// Program is the linear program of one problem, on its way to being solved.
type Program struct {
	g      *network
	extra  int64 // How far the fetch time exceeds the network's.
	solved int
	value  int64

	length int32 // Of the next stage.
	drop   int32 // How far the next search lowers the sink.
	tied   bool  // Whether the latest blocking flow found a path.
}

// New returns the program with up to inFlight fetches at once. All work on it stops soon after the context ends.
func New(ctx context.Context, p *prefetch.Problem, inFlight int) *Program {
	g := newNetwork(ctx, p, inFlight)
	length := min(int64(g.k)*int64(max(firstStage/g.f, leastFirstStage)), int64(len(g.next)))
	return &Program{g: g, extra: p.FetchTime() - int64(g.f), length: int32(length)}
}

// Memory estimates the peak bytes of a program.
func Memory(s prefetch.Size) int64 {
	const always, blocking = 62, 48 // Bytes a request: for nodes and arcs, and for the search over the tight arcs.
	if s.FetchTime <= fewUnits+1 {
		return always * int64(s.Requests)
	}
	return (always + blocking) * int64(s.Requests)
}

// Advance takes one step towards the optimum, and reports whether the context allowed that.
func (p *Program) Advance() bool {
	g := p.g
	if g.stopped || g.nodes == nil && !g.allocate() {
		return false
	}
	if g.left == 0 {
		length := int32(len(g.next)) - g.top
		if length >= p.length+p.length/2 {
			length = p.length
		}
		g.beginStage(g.top + length)
		p.drop, p.tied = infinite, true
	}
	if !g.stopped {
		p.sendLongest()
	}
	if g.stopped {
		return false
	}
	if g.left == 0 {
		p.solved, p.value = int(g.top), g.value+p.extra*int64(g.z-g.nodes[source].s)
		growth := min(max(presentPerPast*float64(g.past)/float64(g.present+1), 0.7), 4)
		p.length = max(int32(growth*float64(g.top-g.oldTop)), min(g.k, int32(len(g.next))), shortestStage)
	}
	return true
}

// sendLongest makes one search, and sends flow along the longest paths if it finds them.
func (p *Program) sendLongest() {
	g := p.g
	first := g.left == g.f
	fall, found := g.longestPath(p.drop)
	if !found {
		p.drop = min(p.drop, infinite/4) * 4
		return
	}
	if left := g.left; left > fewUnits && (p.tied || fall == 0) {
		g.saturate(g.search.reach)
		p.tied = g.left < left
	}
	switch {
	case g.left < manyUnits:
		p.drop = infinite
	case first:
		p.drop = 2
	default:
		p.drop = 2 * min(max(fall, 1), infinite/2)
	}
}

// Solved returns the length of the longest prefix solved.
func (p *Program) Solved() int { return p.solved }

// Value returns the optimal value for that prefix, which is at most the value for any longer one.
func (p *Program) Value() int64 { return p.value }

// Done estimates the share of the steps that has been taken.
func (p *Program) Done() float64 {
	g := p.g
	return (float64(g.top) - float64(g.top-g.oldTop)*float64(g.left)/float64(g.f)) / float64(len(g.next))
}

// Paths returns the number of augmenting paths so far.
func (p *Program) Paths() int64 { return p.g.paths }

// Minimize moves to an optimal solution with the fewest fetches, and reports whether the context allowed that.
// If not, the solution is still optimal. The whole program must have been solved.
func (p *Program) Minimize() bool {
	p.g.minimize()
	return !p.g.stopped
}

// Started returns how many fetches have started when a request, counted from 0, begins to be served.
// It must follow Minimize.
func (p *Program) Started(request int) int { return int(p.g.nodes[request+1].s - p.g.nodes[source].s) }
