package counts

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

// stages takes a network to its optimum, one search at a time.
type stages struct {
	g      *network
	length int32 // Of the next stage, in nodes.
	drop   int32 // How far the next search lowers the sink.
	tied   bool  // Whether the latest blocking flow found a path.
}

func newStages(g *network) *stages {
	nodes := int64(len(g.next))
	requests := min(int64(g.k)*int64(max(firstStage/g.f, leastFirstStage)), int64(g.n))
	return &stages{g: g, length: int32(max(requests*nodes/int64(g.n), 1)), drop: infinite, tied: true}
}

// finished reports whether all the flow has reached the end of the trace.
func (p *stages) finished() bool { return p.g.left == 0 && int(p.g.top) == len(p.g.next) }

// advance takes one step towards the optimum, and reports whether the context allowed that.
func (p *stages) advance() bool {
	g := p.g
	if g.stopped || g.nodes == nil && !g.allocate(len(g.next)+len(g.next)/2) {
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
		growth := min(max(presentPerPast*float64(g.past)/float64(g.present+1), 0.7), 4)
		cacheful := int32(int64(min(g.k, g.n)) * int64(len(g.next)) / int64(g.n))
		p.length = max(int32(growth*float64(g.top-g.oldTop)), cacheful, shortestStage)
	}
	return true
}

// sendLongest makes one search, and sends flow along the longest paths if it finds them.
func (p *stages) sendLongest() {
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

// done estimates the share of the steps that has been taken.
func (p *stages) done() float64 {
	g := p.g
	return (float64(g.top) - float64(g.top-g.oldTop)*float64(g.left)/float64(g.f)) / float64(len(g.next))
}
